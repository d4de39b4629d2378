"""A wrapper that keeps the objects it has read on the local disk.

    <folder>/objects/<content id>   one entry; its modification time is its last use
    <folder>/objects/usage          the entries' total size, and the lock for changing it

Anything may vanish or be garbled at any moment: entries are checked when read, and a lost total is recounted.
"""

import os
import stat
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from packchain.stores.interface import MAX_STORED_BYTES, Store, StoreWrapper, content_id, is_content_id
from packchain.system import BINARY, NO_FOLLOW, NON_BLOCKING, set_mode, try_lock, user_id

USAGE_FILE = "usage"
# A full cache is cut back to this share, so that many reads go by before the next scan.
KEPT_SHARE = 0.8
_UNFINISHED_FILE = "unfinished"
_LOCK_ATTEMPTS = 50
_KEPT_WRITE_BYTES = 16 << 10


class CachingStore(StoreWrapper):
    """Answers `read` from the local disk where it can. The state is left to `StateCachingStore`."""

    def __init__(self, inner: Store, folder: str, max_bytes: int) -> None:
        super().__init__(inner)
        self._cache = DiskCache(folder, max_bytes)

    def read(self, id: str) -> bytes:
        data = self._cache.get(id)
        if data is None or content_id(data) != id:
            data = self.inner.read(id)
            self._cache.put(id, data)
        return data

    def write(self, data: bytes) -> str:
        """Store an object, and cache it too if it is small, since the next push reads this one's manifest."""
        id = self.inner.write(data)
        if len(data) <= _KEPT_WRITE_BYTES:
            self._cache.put(id, data)
        return id

    def delete(self, ids: Sequence[str]) -> None:
        for id in ids:
            self._cache.remove(id)
        self.inner.delete(ids)


class DiskCache:
    """A bounded folder of entries, each named by 64 hex digits. It never fails, and its callers check what they get."""

    def __init__(self, folder: str, max_bytes: int) -> None:
        self._entries = os.path.join(os.path.abspath(folder), "objects")
        self._max_bytes = max_bytes
        self._adding = threading.Lock()

    def get(self, id: str) -> bytes | None:
        if not is_content_id(id):
            return None
        try:
            with open(self._path(id), "rb", opener=_open_private) as file:
                status = os.fstat(file.fileno())
                if not stat.S_ISREG(status.st_mode) or status.st_size > MAX_STORED_BYTES:
                    return None
                data = file.read()
        except OSError:
            return None
        self._touch(id)
        return data

    def put(self, id: str, data: bytes) -> None:
        if len(data) <= self._max_bytes:
            with suppress(OSError):
                self._add(id, data)

    def remove(self, id: str) -> None:
        # The total stays too high, which only brings the next scan forward.
        if is_content_id(id):
            with suppress(OSError):
                os.unlink(self._path(id))

    def _path(self, name: str) -> str:
        return os.path.join(self._entries, name)

    def _touch(self, id: str) -> None:
        # The file system's own clock is too coarse to order reads.
        now = time.time_ns()
        with suppress(OSError):
            os.utime(self._path(id), ns=(now, now))

    def _add(self, id: str, data: bytes) -> None:
        with self._adding, self._locked_usage() as usage:
            recorded = os.read(usage, 32)
            total = int(recorded) if recorded.isdigit() else None
            if total is None or total + len(data) > self._max_bytes:
                total = self._make_room(len(data))
            # Counted before it is written, so that a crash never leaves the total too low.
            os.lseek(usage, 0, os.SEEK_SET)
            length = os.write(usage, b"%020d" % (total + len(data)))
            os.ftruncate(usage, length)
            # One name will do under the lock, and the next entry overwrites what a crash left.
            with open(self._path(_UNFINISHED_FILE), "wb", opener=_open_private) as file:
                set_mode(file.fileno(), 0o600)
                file.write(data)
            os.replace(self._path(_UNFINISHED_FILE), self._path(id))
            self._touch(id)

    def _make_room(self, needed: int) -> int:
        """Recount, evict the least recently used entries if need be, and return the size of the rest."""
        entries = []
        for name in filter(is_content_id, os.listdir(self._entries)):
            with suppress(FileNotFoundError):
                status = os.lstat(self._path(name))
                if stat.S_ISREG(status.st_mode):
                    entries.append((status.st_mtime_ns, status.st_size, name))
        total = sum(size for _, size, _ in entries)
        if total + needed > self._max_bytes:
            entries.sort(reverse=True)
            while entries and total + needed > self._max_bytes * KEPT_SHARE:
                _, size, name = entries.pop()
                with suppress(FileNotFoundError):
                    os.unlink(self._path(name))
                total -= size
        return total

    @contextmanager
    def _locked_usage(self) -> Iterator[int]:
        _make_private_folder(self._entries)
        status = os.lstat(self._entries)
        if status.st_uid != user_id() or not stat.S_ISDIR(status.st_mode):
            raise PermissionError
        if stat.S_IMODE(status.st_mode) != 0o700:
            set_mode(self._entries, 0o700)
        usage = _open_private(self._path(USAGE_FILE), os.O_RDWR | os.O_CREAT)
        try:
            set_mode(usage, 0o600)
            _lock_soon(usage)
            yield usage
        finally:
            os.close(usage)


def _lock_soon(descriptor: int) -> None:
    """Take the lock, or give up after a moment: a paused process may hold it for ever, and no read should wait."""
    for _ in range(_LOCK_ATTEMPTS):
        if try_lock(descriptor):
            return
        time.sleep(0.001)
    raise BlockingIOError


def _open_private(path: str, flags: int) -> int:
    return os.open(path, flags | NO_FOLLOW | NON_BLOCKING | BINARY, 0o600)


def _make_private_folder(path: str) -> None:
    """Make a folder and its parents for this user alone. `os.makedirs` would leave their modes to the umask."""
    if not os.path.lexists(path) and path != os.path.dirname(path):
        _make_private_folder(os.path.dirname(path))
        with suppress(FileExistsError):
            os.mkdir(path, 0o700)
            set_mode(path, 0o700)
