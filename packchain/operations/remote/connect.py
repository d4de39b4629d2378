"""Opening a session on a remote's address."""

import os
from typing import TYPE_CHECKING

from packchain.progress import OnProgress
from packchain.settings import Settings
from packchain.stores.location import Location, with_defaults
from packchain.stores.stack import open_store

if TYPE_CHECKING:
    from packchain.chains.state.session import Session


def ambient_settings(key_file: str | None = None) -> Settings:
    """Those of the environment and of git's config, as seen from the working directory."""

    from packchain.git.config import read_config
    from packchain.git.process import Git

    git = Git(os.environ)
    environment = {**os.environ, "GITWAL_KEY_FILE": key_file} if key_file else os.environ
    return Settings(environment, lambda: read_config(git), lambda: git.work_tree)


def configured(location: Location, settings: Settings) -> Location:
    """With the options that git config has for its prefix. A folder takes none, and so costs no git process."""
    return location if location.scheme == "file" else with_defaults(location, settings.for_prefixes_of(str(location)))


def connect(
    location: Location,
    settings: Settings,
    *,
    progress: OnProgress | None = None,
    disk_cache: bool = False,
    requests: int = 0,
) -> "Session":
    """Maintenance goes without the disk cache: it must see what the store really holds."""
    location = configured(location, settings)
    store = open_store(location, settings, disk_cache=disk_cache)
    store.expect_requests(requests)
    # Imported while the first request is under way.
    from packchain.chains.state.session import Session

    return Session(store, settings, progress=progress, engine=location.engine)
