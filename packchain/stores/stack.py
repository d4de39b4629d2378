"""Builds the store for a location, with the wrappers that it needs. Imports only what that takes."""

from packchain.settings import Settings

from .interface import Store
from .location import HTTP_SCHEMES, Location
from .wrappers.early_state import EarlyStore
from .wrappers.parallel import ParallelStore
from .wrappers.retries import RetryingStore

DIRECTORY_TRANSFERS = 4
NETWORK_TRANSFERS = 16


def open_store(location: Location, cache: Settings | None = None) -> Store:
    """From the top: parallel transfers, the disk cache if its settings are given, retries, the store itself."""
    store: Store = RetryingStore(open_backend(location))
    if location.scheme != "file":
        store = EarlyStore(store)
    if cache and cache.cache_bytes:
        from .wrappers.disk_cache import CachingStore

        store = CachingStore(store, cache.cache_folder, cache.cache_bytes)
    return ParallelStore(store, DIRECTORY_TRANSFERS if location.scheme == "file" else NETWORK_TRANSFERS)


def open_backend(location: Location) -> Store:
    if location.scheme == "file":
        from .backends.directory import DirectoryStore

        return DirectoryStore(location.path)
    if location.scheme in HTTP_SCHEMES:
        from .backends.http.store import HttpStore

        return HttpStore(location)
    from .backends.cloud.connect import open_bucket

    return open_bucket(location)
