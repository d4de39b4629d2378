"""From a remote's address to a session on its store."""

import os
from typing import TYPE_CHECKING, NewType

from packchain.errors import InvalidInput, UnsupportedFormat
from packchain.progress import OnProgress
from packchain.settings import Settings
from packchain.stores.location import Location, with_defaults
from packchain.stores.stack import open_store

if TYPE_CHECKING:
    from packchain.chains.state.session import Session

ResolvedLocation = NewType("ResolvedLocation", Location)
"""A location that has the options which git config sets for its prefix. Only such a one can be connected to."""


def ambient_settings(key_file: str | None = None) -> Settings:
    """The settings of the environment and of git's config, as seen from the working directory."""
    from packchain.git.config import read_config
    from packchain.git.process import Git

    git = Git(os.environ)
    return Settings(os.environ, lambda: read_config(git), lambda: git.work_tree, key_file=key_file)


def resolve(location: Location, settings: Settings) -> ResolvedLocation:
    """Add the options that git config sets for the location's prefix. A folder takes none, and costs no git process."""
    if location.scheme == "file":
        return ResolvedLocation(location)
    url = str(location)
    for option, value in settings.for_prefixes_of(url).items():
        try:
            location = with_defaults(location, {option: value})
        except (InvalidInput, UnsupportedFormat) as error:
            raise type(error)(f"{settings.option_origin(url, option)}: {error}") from None
    return ResolvedLocation(location)


def connect(
    location: ResolvedLocation,
    settings: Settings,
    *,
    progress: OnProgress | None = None,
    disk_cache: bool = False,
    requests: int = 0,
    beside: "Session | None" = None,
) -> "Session":
    """Open the store, and return a session on it. `requests` is how many will soon be made at once.

    Maintenance must go without `disk_cache`, since it has to see what the store really holds.
    `beside` is a lasting session on the same remote, whose connections this one may share.
    """
    store = open_store(location, settings, disk_cache=disk_cache, beside=beside.store if beside else None)
    store.expect_requests(requests)
    # Imported while the first request is under way.
    from packchain.chains.state.session import Session

    return Session(store, location, settings, progress=progress)
