"""A folder that this machine has mounted."""

import errno
import os
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import IO

from packchain.errors import StoreError, warn
from packchain.stores.interface import MAX_STORED_BYTES, SwapConflict
from packchain.system import (
    BINARY,
    DIRECT,
    IS_WINDOWS,
    NO_FOLLOW,
    NON_BLOCKING,
    give_to,
    long_path,
    remove_file,
    replace_file,
    retry_on_sharing_violation,
    set_mode,
    sync_file,
    sync_folder,
    try_lock,
)
from packchain.text import printable

from .folder import PARENT, ROOT, TEAM_FOLDER, Folder, Status, check_stored_data, team_rights, temporary_name
from .mounts import Mount, hazard, mount_of

LOCK_FILE = "state.lock"
LOCK_WAIT_SECONDS = 60
_OPTIONAL_LOCK_WAIT_SECONDS = 4
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EINVAL)
_DIRECT_BYTES = 1 << 20


class LocalFolder(Folder):
    def __init__(self, root: str, is_single_writer: Callable[[], bool] = bool) -> None:
        self.name = printable(root)
        self._root = root
        self._is_single_writer = is_single_writer
        self._has_locks = True

    @property
    def needs_fence(self) -> bool:
        alone_with_its_lock = self._mount.keeps_locks_to_itself and not self._is_single_writer()
        return self.can_fence and (alone_with_its_lock or not self._has_locks)

    @property
    def can_fence(self) -> bool:
        return not self._mount.renames_by_copying

    def check_fit(self) -> None:
        if self._hazard and not self._is_single_writer():
            warn(
                f"{self.name} is {printable(self._hazard)}, so pushes from two machines can overwrite each other; "
                "move the remote, or set gitwal.singleWriter if this machine alone writes to it"
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The kernel frees a `flock` when its holder dies, so the file stays and no crash leaves a lock."""
        self.check_fit()
        path = self._path(LOCK_FILE)
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | NO_FOLLOW, 0o666)
        except PermissionError:
            # Another user's file. Only NFS insists on write access for a lock.
            descriptor = os.open(path, os.O_RDONLY | NO_FOLLOW | NON_BLOCKING)
        try:
            self._share(descriptor)
            if self._has_locks:
                self._wait_for_lock(descriptor)
            yield
        finally:
            with suppress(OSError):  # The swap may be made by now, and rclone fails this close.
                os.close(descriptor)

    def status(self, path: str) -> Status | None:
        try:
            return _status(os.stat(self._path(path)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def entries(self, path: str) -> Iterator[tuple[str, Status]]:
        with suppress(FileNotFoundError, NotADirectoryError), os.scandir(self._path(path)) as entries:
            for entry in entries:
                try:
                    yield entry.name, _status(entry.stat())
                except OSError as error:
                    if error.errno not in (errno.ENOENT, errno.ELOOP):
                        raise

    def read(self, path: str) -> bytes:
        try:
            return _read_file(self._path(path))
        except FileNotFoundError:
            if not self._mount.is_shared:
                raise
        _look_again(self._path(path))
        return _read_file(self._path(path))

    def read_newest(self, path: str) -> bytes:
        path = self._path(path)
        if self._mount.driver and self.can_fence:
            # FUSE caches by name. It also moves an open file aside before a rename replaces it, which would
            # leave the remote without a state for a moment. A new name for the same file escapes both.
            link = self._path(temporary_name())
            with suppress(OSError):
                os.link(path, link)
                try:
                    return _read_file(link)
                finally:
                    os.unlink(link)
        if self._mount.is_shared:
            _look_again(path)
        try:
            return _read_file(path, DIRECT)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
        return _read_file(path)

    def copy_to(self, path: str, sink: IO[bytes]) -> None:
        with open(self._path(path), "rb") as file:
            _pour(file, sink)

    def create_from(self, path: str, source: IO[bytes]) -> None:
        with open(self._path(path), "xb") as file:
            self._share(file.fileno())
            _pour(source, file)
            file.flush()
            sync_file(file.fileno())

    def make_folder(self, path: str) -> None:
        os.mkdir(self._path(path))
        if path != ROOT:
            self._share(self._path(path))
        elif (parent := self.status(PARENT)) and parent.mode & TEAM_FOLDER == TEAM_FOLDER:
            _share(self._path(ROOT), parent)

    def rename(self, source: str, target: str) -> None:
        source, target = self._path(source), self._path(target)
        # A folder that is in the way is no passing trouble.
        (os.rename if IS_WINDOWS and os.path.isdir(source) else replace_file)(source, target)

    def remove(self, path: str) -> None:
        remove_file(self._path(path))

    def remove_folder(self, path: str) -> None:
        os.rmdir(self._path(path))

    def sync(self, path: str) -> None:
        sync_folder(self._path(path))

    @cached_property
    def _mount(self) -> Mount:
        return mount_of(self._root)

    @cached_property
    def _hazard(self) -> str | None:
        return hazard(self._root, self._mount)

    @cached_property
    def _rights(self) -> Status:
        return _status(os.stat(self._path(ROOT)))

    def _path(self, path: str) -> str:
        return long_path(os.path.normpath(os.path.join(self._root, path)))

    def _share(self, file: int | str) -> None:
        _share(file, self._rights)

    def _wait_for_lock(self, descriptor: int) -> None:
        # Beside the fence the lock only spares local writers a conflict, so a paused holder is passed by.
        optional = self.needs_fence
        deadline = time.monotonic() + (_OPTIONAL_LOCK_WAIT_SECONDS if optional else LOCK_WAIT_SECONDS)
        try:
            while not try_lock(descriptor):
                if time.monotonic() > deadline and optional:
                    return
                if time.monotonic() > deadline:
                    raise StoreError(
                        f"a paused process has held {self.name}/{LOCK_FILE} for {LOCK_WAIT_SECONDS} seconds; "
                        "resume or kill it, and try again"
                    )
                time.sleep(0.002)
        except OSError as error:
            if error.errno not in _NO_LOCKS or not self.can_fence:
                raise
            self._has_locks = False
            if not optional:
                raise SwapConflict from None  # The caller tries again, with a state that says so.


def _pour(source: IO[bytes], sink: IO[bytes]) -> None:
    sink.writelines(iter(lambda: source.read(4 << 20), b""))


def _status(found: os.stat_result) -> Status:
    return Status(found.st_mode, found.st_size, found.st_mtime, found.st_gid)


def _share(file: int | str, folder: Status) -> None:
    with suppress(OSError):  # Another user's file, a group that is not ours, or a mount without modes.
        own = os.stat(file)
        if own.st_gid != folder.group and folder.mode & stat.S_IRWXG and not folder.mode & stat.S_IWOTH:
            give_to(file, -1, folder.group)
        if (mode := team_rights(folder.mode, own.st_mode)) != stat.S_IMODE(own.st_mode):
            set_mode(file, mode)


def _look_again(path: str) -> None:
    """Opening a folder makes NFS and SMB ask the server whether its names have changed."""
    with suppress(OSError), os.scandir(os.path.dirname(path)):
        pass


def _read_file(path: str, direct: int = 0) -> bytes:
    # Not blocking, or a named pipe in an object's place would hang the open.
    descriptor = retry_on_sharing_violation(os.open, path, os.O_RDONLY | NON_BLOCKING | BINARY | direct)
    try:
        status = os.fstat(descriptor)
        check_stored_data(status.st_mode, status.st_size)
        if direct:
            return _read_direct(descriptor)
        with open(descriptor, "rb", closefd=False) as file:
            return file.read()
    finally:
        os.close(descriptor)


def _read_direct(descriptor: int) -> bytes:
    """To its end, whatever size is cached. `O_DIRECT` wants a buffer that starts on a page."""
    import mmap

    data = bytearray()
    with mmap.mmap(-1, _DIRECT_BYTES) as buffer, open(descriptor, "rb", buffering=0, closefd=False) as file:
        while len(data) <= MAX_STORED_BYTES:
            count = file.readinto(buffer) or 0
            data += buffer[:count]
            if count < _DIRECT_BYTES:
                break
    return bytes(data)
