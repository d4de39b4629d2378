"""Opening a session on a remote's address."""

import os
from typing import TYPE_CHECKING

from packchain.progress import OnProgress
from packchain.settings import Settings
from packchain.stores.location import Location
from packchain.stores.stack import open_store

if TYPE_CHECKING:
    from packchain.chains.state.session import Session


def ambient_settings(key_file: str | None = None) -> Settings:
    """Those of the environment and of git's config, as seen from the working directory."""

    def read() -> dict[str, str]:
        from packchain.git.config import read_config
        from packchain.git.process import Git

        return read_config(Git(os.environ))

    return Settings({**os.environ, "GITWAL_KEY_FILE": key_file} if key_file else os.environ, read)


def connect(
    location: Location,
    settings: Settings,
    *,
    progress: OnProgress | None = None,
    disk_cache: bool = False,
    requests: int = 0,
) -> "Session":
    """Maintenance goes without the disk cache: it must see what the store really holds."""
    store = open_store(location, settings, disk_cache=disk_cache)
    store.expect_requests(requests)
    # Imported while the first request is under way.
    from packchain.chains.state.session import Session

    return Session(store, settings, progress=progress, engine=location.engine)
