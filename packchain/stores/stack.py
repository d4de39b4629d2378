"""Builds the store for a location, with the wrappers that it needs. Imports only what that takes."""

from packchain.settings import Settings

from .interface import Store
from .location import HTTP_SCHEMES, Location
from .wrappers.early_state import EarlyStore
from .wrappers.parallel import ParallelStore
from .wrappers.retries import RetryingStore

DIRECTORY_TRANSFERS = 4
NETWORK_TRANSFERS = 16


def open_store(location: Location, settings: Settings | None = None, *, disk_cache: bool = False) -> Store:
    """From the top: parallel transfers, the disk cache, retries, the store itself."""
    settings = settings or Settings({})
    store: Store = RetryingStore(open_backend(location, settings))
    if location.scheme != "file":
        store = EarlyStore(store)
    if disk_cache and settings.cache_bytes:
        from .wrappers.disk_cache import CachingStore

        store = CachingStore(store, settings.cache_folder, settings.cache_bytes)
    return ParallelStore(store, DIRECTORY_TRANSFERS if location.scheme == "file" else NETWORK_TRANSFERS)


def open_backend(location: Location, settings: Settings | None = None) -> Store:
    if location.scheme == "file":
        from .backends.directory.local import LocalFolder
        from .backends.directory.store import DirectoryStore

        return DirectoryStore(LocalFolder(location.path, lambda: bool(settings and settings.single_writer)))
    if location.scheme in HTTP_SCHEMES:
        from .backends.http.store import HttpStore

        return HttpStore(location)
    from .backends.cloud.connect import open_bucket

    return open_bucket(location)
