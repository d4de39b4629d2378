"""The one place where a store is built: a backend, and the wrappers around it.

From the top:

    EncryptingStore     nothing beneath it sees an encrypted remote's plain text, not even the cache
    ParallelStore       runs transfers on threads; the wrappers beneath it get one object at a time
    CachingStore        the disk cache, if it is asked for
    PrefetchingStore    asks for the state at once, on every store but a local folder
    RetryingStore       repeats what failed for a passing reason
    TracingStore        under GITWAL_TRACE; it is beneath the retries so that it shows each attempt
    StateCachingStore   with the disk cache, for a bucket or HTTP: spares the download of a large state
    the backend

A wrapper above `ParallelStore` must pass `read_many` on, or reads are made one after another.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from packchain.settings import Settings
from packchain.system import cache_folder
from packchain.trace import is_tracing, trace

from .interface import Store, StoreWrapper
from .location import BUCKET_SCHEMES, HTTP_SCHEMES, Location
from .wrappers.parallel import ParallelStore
from .wrappers.prefetch import PrefetchingStore
from .wrappers.retries import retry
from .wrappers.retrying_store import RetryingStore

if TYPE_CHECKING:
    from .keys.access import KeyAccess
    from .wrappers.encryption import EncryptingStore

DIRECTORY_TRANSFERS = 4
NETWORK_TRANSFERS = 16
# A write that is cut off in a folder leaves a temporary file, so Ctrl-C waits even for a busy disk.
_DIRECTORY_CLOSING_SECONDS = 5.0

_logins: ContextVar[dict[str, Store] | None] = ContextVar("logins", default=None)


class _SharedLogin(StoreWrapper):
    """An SSH store that `one_login` owns."""

    def __init__(self, backend: Store) -> None:
        super().__init__(backend)
        self.backend = backend

    def close(self) -> None:
        """Leave the store open. `one_login` closes it at the end of its block."""


@contextmanager
def one_login() -> Iterator[None]:
    """Calls inside this block share one SSH login for each remote. Blocks may nest."""
    if _logins.get() is not None:
        yield
        return
    logins: dict[str, Store] = {}
    token = _logins.set(logins)
    try:
        yield
    finally:
        _logins.reset(token)
        for store in logins.values():
            store.close()


def open_store(
    location: Location, settings: Settings | None = None, *, disk_cache: bool = False, beside: Store | None = None
) -> EncryptingStore:
    """Open the backend for a location, inside all the wrappers that it needs.

    `beside` is a store for the same location that stays open for longer. Its connections are used where they can be.
    """
    settings = settings or Settings({})
    trace(f"remote {location}{''.join(f', with {name}' for name in location.options)}")
    is_local = location.scheme == "file"
    uses_cache = disk_cache and settings.cache_bytes > 0
    store = _backend_to_share(beside, location) or _backend_with_shared_login(location, settings)
    if uses_cache and location.scheme in (*BUCKET_SCHEMES, *HTTP_SCHEMES):
        from .wrappers.disk_cache import DiskCache
        from .wrappers.state_cache import StateCachingStore

        store = StateCachingStore(store, DiskCache(cache_folder(), settings.cache_bytes))
    if is_tracing():
        from .wrappers.tracing import TracingStore

        store = TracingStore(store)
    store = RetryingStore(store)
    if not is_local:
        store = PrefetchingStore(store)
    if uses_cache:
        from .wrappers.disk_cache import CachingStore

        store = CachingStore(store, cache_folder(), settings.cache_bytes)
    if is_local:
        store = ParallelStore(store, DIRECTORY_TRANSFERS, _DIRECTORY_CLOSING_SECONDS)
    else:
        store = ParallelStore(store, NETWORK_TRANSFERS)
    return with_encryption(store, location, settings)


def with_encryption(store: Store, location: Location, settings: Settings) -> EncryptingStore:
    """Add the top of the stack, which every `Session` needs. The key is read only if the remote is encrypted."""
    from .wrappers.encryption import EncryptingStore  # Imported while the state is on its way.

    return EncryptingStore(store, _key_access(store.name, location, settings))


def _key_access(name: str, location: Location, settings: Settings) -> KeyAccess:
    from .keys.access import KeyAccess

    address = location.path if location.scheme == "file" else str(location)
    return KeyAccess(name, lambda: settings.key_source(address), lambda: settings.key_fingerprint(address))


def make_parent_folders(location: Location, settings: Settings, *, needs_key: bool = False) -> None:
    """Make the folders above a remote on a disk or over SSH. Other stores need none.

    Call it before the remote is opened, which fails without them. With `needs_key`, a bad key fails before any is made.
    """
    if location.scheme not in ("file", "ssh"):
        return
    from .backends.directory.store import DirectoryStore

    with closing(_backend_with_shared_login(location, settings)) as store:
        if needs_key:
            _key_access(store.name, location, settings).check_usable()
        backend = store.backend if isinstance(store, _SharedLogin) else store
        assert isinstance(backend, DirectoryStore)
        retry(backend.make_parent_folders)


def open_backend(location: Location, settings: Settings | None = None) -> Store:
    """Open the store for a location's scheme, with no wrapper. Only that backend is imported."""
    if location.scheme == "file":
        from .backends.directory.local import LocalFolder
        from .backends.directory.store import DirectoryStore

        return DirectoryStore(LocalFolder(location.path, lambda: bool(settings and settings.single_writer)))
    if location.scheme in HTTP_SCHEMES:
        from .backends.http.store import HttpStore

        return HttpStore(location)
    if location.scheme in BUCKET_SCHEMES:
        from .backends.cloud.connect import open_bucket

        return open_bucket(location)
    if location.scheme == "ssh":
        from .backends.directory.store import DirectoryStore
        from .backends.ssh.folder import SftpFolder

        return DirectoryStore(SftpFolder(location, settings or Settings(os.environ)))
    if location.scheme == "dropbox":
        from .backends.dropbox.store import open_dropbox

        return open_dropbox(location)
    from .backends.plugins import open_plugin

    return open_plugin(location)


def _backend_to_share(store: Store | None, location: Location) -> Store | None:
    """The backend of an open store, if it is a bucket's. Other backends keep track of one writer's unflushed files."""
    if store is None or location.scheme not in BUCKET_SCHEMES:
        return None
    while isinstance(store, StoreWrapper):
        store = store.inner
    return store


def _backend_with_shared_login(location: Location, settings: Settings) -> Store:
    if location.scheme != "ssh" or (logins := _logins.get()) is None:
        return open_backend(location, settings)
    if str(location) not in logins:
        logins[str(location)] = open_backend(location, settings)
    return _SharedLogin(logins[str(location)])
