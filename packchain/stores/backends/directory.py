"""A store in a directory, local or shared by a team.

Files and folders are created with the widest mode, so the umask and the setgid bit decide who may use them.
"""

import errno
import fcntl
import os
import re
import stat
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from packchain.errors import (
    AccessDenied,
    GitwalError,
    ObjectDamaged,
    ObjectMissing,
    RemoteNotFound,
    StateDamaged,
    StoreError,
    StoreUnavailable,
)
from packchain.stores.interface import (
    MAX_STORED_BYTES,
    OBJECTS_FOLDER,
    STATE_FILE,
    Store,
    StoredObject,
    StoredState,
    SwapConflict,
    aside_name,
    content_id,
    is_content_id,
    verified,
)
from packchain.text import printable

LOCK_FILE = "state.lock"
LOCK_WAIT_SECONDS = 60
_TEMPORARY_PREFIX = ".gitwal-tmp-"
_is_temporary = re.compile(re.escape(_TEMPORARY_PREFIX) + "[0-9a-f]{16}").fullmatch


class _NotStoredData(Exception):
    """The name belongs to a folder, a device or a file too large to be ours."""


class DirectoryStore(Store):
    def __init__(self, root: str) -> None:
        self.root = root
        self.name = printable(root)
        self._objects = os.path.join(root, OBJECTS_FOLDER)
        self._state = os.path.join(root, STATE_FILE)
        self._unsynced = False

    def prepare(self) -> None:
        self._refuse_unfit_place()
        with self._explaining("create"):
            for folder in (self.root, self._objects):
                with suppress(FileExistsError):
                    os.mkdir(folder)
                _sync_folder(os.path.dirname(folder))

    def read_state(self) -> StoredState | None:
        with self._explaining("read"):
            try:
                data = _read_file(self._state)
            except (FileNotFoundError, NotADirectoryError):
                self._refuse_unfit_place()
                return None
            except _NotStoredData as problem:
                raise StateDamaged(str(problem)) from None
        return StoredState(data, content_id(data))

    def swap_state(self, data: bytes, expected: str | None) -> str:
        # Written before the lock is taken, which then covers only a comparison and a rename.
        with self._explaining("write to"), self._temporary_file(self.root, data) as temporary, self._locked():
            current = self.read_state()
            if (current.version if current else None) != expected:
                raise SwapConflict
            self._rename(temporary, self._state)
        try:
            _sync_folder(self.root)
        except OSError as error:
            # Final, since a caller that read again would see the swap and take it for durable.
            raise StoreError(
                f"the change to {self.name} is made but may not survive a crash ({error.strerror}); check the disk"
            ) from error
        return content_id(data)

    def write(self, data: bytes) -> str:
        id = content_id(data)
        with self._explaining("write to"):
            if not os.path.isdir(self._objects):
                # Copying tools drop empty folders.
                with suppress(FileExistsError):
                    os.mkdir(self._objects)
            with self._temporary_file(self._objects, data) as temporary:
                self._rename(temporary, self._path(id))
        self._unsynced = True
        return id

    def flush(self) -> None:
        if self._unsynced:
            with self._explaining("write to"):
                _sync_folder(self._objects)
            self._unsynced = False

    def read(self, id: str) -> bytes:
        with self._explaining("read"):
            try:
                return verified(id, _read_file(self._path(id)))
            except FileNotFoundError:
                raise ObjectMissing(id) from None
            except _NotStoredData as problem:
                raise ObjectDamaged(id, str(problem)) from None

    def exists(self, id: str) -> bool:
        with self._explaining("read"):
            try:
                return stat.S_ISREG(os.stat(self._path(id)).st_mode)
            except FileNotFoundError:
                return False

    def delete(self, ids: Sequence[str]) -> None:
        with self._explaining("delete from"):
            for id in ids:
                with suppress(FileNotFoundError):
                    os.unlink(self._path(id))

    def list_objects(self) -> Iterator[StoredObject]:
        with self._explaining("read"):
            for entry, status in _files_in(self._objects):
                if is_content_id(entry.name):
                    yield StoredObject(entry.name, status.st_size)

    def clear_unfinished(self, before: float) -> int:
        with self._explaining("delete from"):
            stale = [
                entry.path
                for folder in (self.root, self._objects)
                for entry, status in _files_in(folder)
                if _is_temporary(entry.name) and status.st_mtime <= before
            ]
            for path in stale:
                with suppress(FileNotFoundError):
                    os.unlink(path)
        return len(stale)

    def set_aside(self, bad_state: bytes) -> str:
        name = aside_name(bad_state)
        with self._explaining("write to"), self._temporary_file(self.root, bad_state) as temporary:
            self._rename(temporary, os.path.join(self.root, name))
        return name

    def _path(self, id: str) -> str:
        if not is_content_id(id):
            raise ObjectDamaged(printable(id[:80]), "has a name that is no content id")
        return os.path.join(self._objects, id)

    def _refuse_unfit_place(self) -> None:
        def has(name: str) -> bool:
            return os.path.exists(os.path.join(self.root, name))

        if has(".git") or (has("HEAD") and has("refs")):
            raise RemoteNotFound(
                f"{self.name} is an ordinary git repository, not a gitwal remote; "
                "drop `gitwal::` from the URL or name another directory"
            )
        if os.path.lexists(self.root) and not os.path.isdir(self.root):
            raise RemoteNotFound(f"{self.name} is not a directory; check the path")
        if not os.path.isdir(os.path.dirname(self.root)):
            raise RemoteNotFound(
                f"there is no gitwal remote at {self.name}, and the folder above it does not exist; "
                "check the path and that its disk is mounted"
            )

    @contextmanager
    def _temporary_file(self, folder: str, data: bytes) -> Iterator[str]:
        path = os.path.join(folder, _TEMPORARY_PREFIX + os.urandom(8).hex())
        try:
            with open(path, "xb") as file:
                file.write(data)
                file.flush()
                _sync(file.fileno())
            yield path
        finally:
            with suppress(OSError):
                os.unlink(path)

    def _rename(self, temporary: str, final: str) -> None:
        try:
            os.rename(temporary, final)
        except FileNotFoundError:
            # Either a collector without grace cleared the file, or NFS replayed a rename that had worked.
            raise StoreUnavailable(f"a file vanished from {self.name} as it was written; try again") from None

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """The kernel frees a `flock` when its holder dies, so the file stays and no crash leaves a lock."""
        path = os.path.join(self.root, LOCK_FILE)
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except PermissionError:
            # Another user's file. Only NFS insists on write access for a lock.
            descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            deadline = time.monotonic() + LOCK_WAIT_SECONDS
            while not _try_lock(descriptor):
                if time.monotonic() > deadline:
                    raise StoreError(
                        f"a paused process has held {printable(path)} for {LOCK_WAIT_SECONDS} seconds; "
                        "resume or kill it, and try again"
                    )
                time.sleep(0.002)
            yield
        finally:
            os.close(descriptor)

    @contextmanager
    def _explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise _explain(f"cannot {verb} {self.name}: {error.strerror}", error.errno) from error


def _explain(problem: str, code: int | None) -> GitwalError:
    if code in (errno.EACCES, errno.EPERM, errno.EROFS):
        return AccessDenied(f"{problem}; check its permissions (a team needs a setgid folder and umask 002)")
    if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return StoreError(f"{problem}; free some disk space and try again")
    if code in (errno.EIO, errno.ESTALE, errno.ETIMEDOUT):
        return StoreUnavailable(f"{problem}; check the disk and try again")
    return StoreError(f"{problem}; check the path and that its disk is mounted")


def _read_file(path: str) -> bytes:
    # Not blocking, or a named pipe in an object's place would hang the open.
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise _NotStoredData("is not a regular file")
        if status.st_size > MAX_STORED_BYTES:
            raise _NotStoredData(f"is larger than the limit of {MAX_STORED_BYTES >> 20} MiB")
        with open(descriptor, "rb", closefd=False) as file:
            return file.read()
    finally:
        os.close(descriptor)


def _files_in(folder: str) -> Iterator[tuple[os.DirEntry[str], os.stat_result]]:
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(FileNotFoundError):
                if entry.is_file():
                    yield entry, entry.stat()


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _sync(descriptor: int) -> None:
    # On macOS plain fsync stops at the drive's cache.
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


def _sync_folder(folder: str) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except PermissionError:
        return  # A drop box above the remote: it can be entered, but not opened.
    try:
        _sync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # SMB cannot sync a folder.
            raise
    finally:
        os.close(descriptor)
