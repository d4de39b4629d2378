"""A folder that this machine has mounted."""

import errno
import mmap
import os
import stat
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
    long_path,
    remove_file,
    replace_file,
    retry_on_sharing_violation,
    set_mode,
    set_owner,
    sync_file,
    sync_folder,
    wait_for_lock,
)
from packchain.text import printable

from .folder import PARENT, ROOT, Folder, Status, check_stored_data, shared_mode, shares_by_group, temporary_name
from .mounts import Mount, hazard, mount_of

LOCK_FILE = "state.lock"
LOCK_WAIT_SECONDS = 60
_OPTIONAL_LOCK_WAIT_SECONDS = 4
# The errors of a file system that has no `flock`.
_NO_FLOCK = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EINVAL)
_COPY_BYTES = 4 << 20
_DIRECT_READ_BYTES = 1 << 20


class LocalFolder(Folder):
    """A `Folder` on a local disk or a mount. The kind of mount decides which locks it takes and how it reads."""

    def __init__(self, root: str, is_single_writer: Callable[[], bool] = lambda: False) -> None:
        """`is_single_writer` gives the setting `gitwal.singleWriter`. It is a function, as reading it starts git."""
        self.name = printable(root)
        self._root = root
        self._is_single_writer = is_single_writer
        self._has_flock = True

    @property
    def needs_fence(self) -> bool:
        if not self.supports_rename_lock:
            return False
        if not self._has_flock:
            return True
        return self._mount.has_local_locks_only and not self._is_single_writer()

    @property
    def supports_rename_lock(self) -> bool:
        return not self._mount.renames_by_copying

    @property
    def lookup_cache_seconds(self) -> float:
        return self._mount.lookup_cache_seconds

    def check_fit(self) -> None:
        if self._hazard and not self._is_single_writer():
            warn(
                f"{self.name} is {printable(self._hazard)}, so pushes from two machines can overwrite each other; "
                "move the remote, or set gitwal.singleWriter if this machine alone writes to it"
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the `flock` on `state.lock`. The file stays; the kernel frees the lock if its holder dies."""
        self.check_fit()
        path = self._path(LOCK_FILE)
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | NO_FOLLOW, 0o666)
        except PermissionError:
            # The file is another user's. Only NFS insists on write access for a lock.
            descriptor = os.open(path, os.O_RDONLY | NO_FOLLOW | NON_BLOCKING)
        try:
            _share(descriptor, self._root_status)
            if self._has_flock:
                self._take_flock(descriptor)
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
                    # The entry was deleted meanwhile, or is a link that leads nowhere.
                    if error.errno not in (errno.ENOENT, errno.ELOOP):
                        raise

    def read(self, path: str) -> bytes:
        full_path = self._path(path)
        try:
            return _read_file(full_path)
        except FileNotFoundError:
            if not self._mount.is_shared:
                raise
        _revalidate_folder_of(full_path)
        return _read_file(full_path)

    def read_newest(self, path: str) -> bytes:
        """Read through a new hard link on FUSE, and elsewhere with `O_DIRECT` if the file system allows it."""
        full_path = self._path(path)
        if self._mount.fuse_driver and self.supports_rename_lock:
            with suppress(OSError):  # Not every driver has hard links.
                return self._read_through_new_link(full_path)
        if self._mount.is_shared:
            _revalidate_folder_of(full_path)
        try:
            return _read_file(full_path, DIRECT)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
        return _read_file(full_path)

    def copy_to(self, path: str, sink: IO[bytes]) -> None:
        with open(self._path(path), "rb") as file:
            _copy(file, sink)

    def create_from(self, path: str, source: IO[bytes]) -> None:
        with open(self._path(path), "xb") as file:
            _share(file.fileno(), self._root_status)
            _copy(source, file)
            file.flush()
            sync_file(file.fileno())

    def make_folder(self, path: str) -> None:
        os.mkdir(self._path(path))
        if path != ROOT:
            _share(self._path(path), self._root_status)
            return
        parent = self.status(PARENT)
        if parent and parent.is_team_folder:
            _share(self._path(ROOT), parent)

    def make_parent_folders(self) -> None:
        os.makedirs(self._path(PARENT), exist_ok=True)

    def rename(self, source: str, target: str) -> None:
        source_path = self._path(source)
        target_path = self._path(target)
        if IS_WINDOWS and os.path.isdir(source_path):
            # Windows denies access if a folder is in the way, and `replace_file` would wait for that to pass.
            os.rename(source_path, target_path)
        else:
            replace_file(source_path, target_path)

    def rename_to_new(self, source: str, target: str) -> None:
        if IS_WINDOWS:
            # There `os.rename` replaces nothing, and the server decides that, not the SMB client's cache.
            retry_on_sharing_violation(os.rename, self._path(source), self._path(target))
        else:
            self.rename(source, target)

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
    def _root_status(self) -> Status:
        return _status(os.stat(self._path(ROOT)))

    def _path(self, path: str) -> str:
        return long_path(os.path.normpath(os.path.join(self._root, path)))

    def _read_through_new_link(self, full_path: str) -> bytes:
        """Read a file under a new name, which avoids two habits of FUSE.

        FUSE caches by name. It also moves an open file aside before a rename replaces it, which would leave the
        remote without a state for a moment.
        """
        link = self._path(temporary_name())
        os.link(full_path, link)
        try:
            return _read_file(link)
        finally:
            os.unlink(link)

    def _take_flock(self, descriptor: int) -> None:
        """Wait for the `flock`, or find that the mount has none.

        Where the rename lock keeps writers apart, the `flock` only spares local writers a conflict. There it is
        optional, and a paused holder is not waited for.
        """
        is_optional = self.needs_fence
        try:
            is_taken = wait_for_lock(descriptor, _OPTIONAL_LOCK_WAIT_SECONDS if is_optional else LOCK_WAIT_SECONDS)
        except OSError as error:
            if error.errno not in _NO_FLOCK or not self.supports_rename_lock:
                raise
            self._has_flock = False
            if is_optional:
                return
            # The caller tries again, with a state that is marked as depending on the rename lock.
            raise SwapConflict from None
        if not is_taken and not is_optional:
            raise StoreError(
                f"a paused process has held {self.name}/{LOCK_FILE} for {LOCK_WAIT_SECONDS} seconds; "
                "resume or kill it, and try again"
            )


def _copy(source: IO[bytes], sink: IO[bytes]) -> None:
    """As `shutil.copyfileobj`, which is slow to import."""
    while block := source.read(_COPY_BYTES):
        sink.write(block)


def _status(found: os.stat_result) -> Status:
    return Status(found.st_mode, found.st_size, found.st_mtime, found.st_gid)


def _share(file: int | str, folder: Status) -> None:
    """Give a new file or folder the group and the permissions that `folder` hands down."""
    with suppress(OSError):  # The file is another user's, the group is not ours, or the mount has no modes.
        own = os.stat(file)
        if own.st_gid != folder.group and shares_by_group(folder):
            set_owner(file, -1, folder.group)
        mode = shared_mode(folder.mode, own.st_mode)
        if mode != stat.S_IMODE(own.st_mode):
            set_mode(file, mode)


def _revalidate_folder_of(path: str) -> None:
    """Open the folder that holds a path, which makes NFS ask the server whether its names have changed."""
    with suppress(OSError):
        os.scandir(os.path.dirname(path)).close()


def _read_file(path: str, direct_flag: int = 0) -> bytes:
    # Without O_NONBLOCK, a named pipe under an object's name would make the open hang.
    descriptor = retry_on_sharing_violation(os.open, path, os.O_RDONLY | NON_BLOCKING | BINARY | direct_flag)
    try:
        status = os.fstat(descriptor)
        check_stored_data(status.st_mode, status.st_size)
        if direct_flag:
            return _read_direct(descriptor)
        with open(descriptor, "rb", closefd=False) as file:
            return file.read()
    finally:
        os.close(descriptor)


def _read_direct(descriptor: int) -> bytes:
    """Read a file that was opened with `O_DIRECT` to its end, whatever size is cached for it."""
    data = bytearray()
    # `O_DIRECT` needs a buffer that starts on a page boundary, as an anonymous mapping does.
    with mmap.mmap(-1, _DIRECT_READ_BYTES) as buffer, open(descriptor, "rb", buffering=0, closefd=False) as file:
        while len(data) <= MAX_STORED_BYTES:
            count = file.readinto(buffer) or 0
            data += buffer[:count]
            if count < _DIRECT_READ_BYTES:
                break
    return bytes(data)
