"""The few file operations that a remote in a folder needs, whether that folder is mounted or reached by SFTP."""

import os
import posixpath
import re
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from io import BytesIO
from typing import IO, NamedTuple

from packchain.stores.interface import MAX_STORED_BYTES

ROOT = "."
PARENT = ".."
TEMPORARY_PREFIX = ".gitwal-tmp-"
_TEAM_FOLDER_BITS = stat.S_ISGID | stat.S_IWGRP
_READ_AND_WRITE_BITS = 0o666

is_temporary = re.compile(re.escape(TEMPORARY_PREFIX) + "[0-9a-f]{16}").fullmatch


class Status(NamedTuple):
    """The fields of `stat` that both a local disk and SFTP report."""

    mode: int
    size: int
    modified: float
    group: int

    @property
    def is_folder(self) -> bool:
        return stat.S_ISDIR(self.mode)

    @property
    def is_file(self) -> bool:
        return stat.S_ISREG(self.mode)

    @property
    def is_team_folder(self) -> bool:
        """Whether it is setgid and writable by its group, as the folders of `git init --shared` are."""
        return self.mode & _TEAM_FOLDER_BITS == _TEAM_FOLDER_BITS


class NotStoredData(Exception):
    """The name belongs to a folder, a device or a file too large to be ours."""


def temporary_name() -> str:
    """A new name for a file or folder that is still being written. Gc removes old ones."""
    return TEMPORARY_PREFIX + os.urandom(8).hex()


def parent_of(path: str) -> str:
    """The folder that holds a path; `ROOT` for one at the top of the remote."""
    return posixpath.dirname(path) or ROOT


def check_stored_data(mode: int, size: int) -> None:
    """Raise `NotStoredData` unless a file with this mode and size is safe to read into memory."""
    if not stat.S_ISREG(mode):
        raise NotStoredData("is not a regular file")
    if size > MAX_STORED_BYTES:
        raise NotStoredData(f"is larger than the limit of {MAX_STORED_BYTES >> 20} MiB")


def shared_mode(folder_mode: int, mode: int) -> int:
    """The permissions for a new file or folder: its own `mode`, plus all that the remote's folder allows its group.

    Otherwise one member's umask would lock the others out. A world-writable folder grants everyone its rights.
    """
    granted = folder_mode & stat.S_IRWXG
    if folder_mode & stat.S_IWOTH:
        granted |= folder_mode & stat.S_IRWXO
    if stat.S_ISDIR(mode):
        granted |= folder_mode & stat.S_ISGID
    else:
        granted &= _READ_AND_WRITE_BITS
    return stat.S_IMODE(mode) | granted


def shares_by_group(folder: Status) -> bool:
    """Whether others reach the folder's files through its group, so that new files must belong to that group."""
    return bool(folder.mode & stat.S_IRWXG) and not folder.mode & stat.S_IWOTH


class Folder(ABC):
    """The folder that holds one remote.

    Paths are relative to it, with `/`. Failures are `OSError`s. Any thread may call.
    """

    name: str
    """The address, for messages."""
    site: str | None = None
    """The key under which a clone remembers that `check_fit` has passed. None where that check costs nothing."""

    @property
    @abstractmethod
    def needs_fence(self) -> bool:
        """Whether only the rename lock keeps writers apart here, because `flock` does not reach them all."""

    @property
    def supports_rename_lock(self) -> bool:
        """Whether renaming a folder can serve as a lock. It cannot on a mount that renames by copying."""
        return True

    @property
    def lookup_cache_seconds(self) -> float:
        """For how long a file that another machine has created may still look absent here."""
        return 0

    def check_fit(self) -> None:  # noqa: B027
        """Raise `UnfitStore`, or warn, if the folder cannot keep simultaneous writers apart."""

    def locked(self) -> AbstractContextManager[None]:
        """Hold the `flock` that release 1.0.0 relies on, where there is one."""
        return nullcontext()

    @abstractmethod
    def status(self, path: str) -> Status | None:
        """The status of a path, following links. None if nothing is there."""

    @abstractmethod
    def entries(self, path: str) -> Iterator[tuple[str, Status]]:
        """The name and status of each entry of a folder. A folder that is not there has none."""

    @abstractmethod
    def read(self, path: str) -> bytes:
        """Read a file that never changes, so a cache may answer. It may also raise `NotStoredData`."""

    def read_newest(self, path: str) -> bytes:
        """Read a file that others replace, bypassing every cache."""
        return self.read(path)

    @abstractmethod
    def copy_to(self, path: str, sink: IO[bytes]) -> None:
        """Copy a file of any size into `sink`."""

    @abstractmethod
    def create_from(self, path: str, source: IO[bytes]) -> None:
        """Write a new file, and sync it. It fails if the name is taken."""

    def create(self, path: str, data: bytes) -> None:
        """Like `create_from`, for content that is in memory."""
        self.create_from(path, BytesIO(data))

    def create_if_absent(self, path: str, data: bytes) -> None:
        """Like `create`, but a name that is taken is sure to raise `FileExistsError` and no other error."""
        self.create(path, data)

    def create_with_folder(self, path: str, data: bytes) -> None:
        """Make a new folder, and a first file in it."""
        self.make_folder(parent_of(path))
        self.create(path, data)

    @abstractmethod
    def make_folder(self, path: str) -> None:
        """Make one folder. Raises `FileExistsError` if it is there already."""

    @abstractmethod
    def make_parent_folders(self) -> None:
        """Make the folders above the remote that are missing, as `mkdir -p` does."""

    @abstractmethod
    def rename(self, source: str, target: str) -> None:
        """Rename atomically. It replaces a file, but never a folder that holds anything."""

    def rename_to_new(self, source: str, target: str) -> None:
        """Rename a file to a name that looked free. Where that look may be stale, a taken name is `FileExistsError`."""
        self.rename(source, target)

    @abstractmethod
    def remove(self, path: str) -> None:
        """Delete a file. Raises `FileNotFoundError` if it is not there."""

    @abstractmethod
    def remove_folder(self, path: str) -> None:
        """Delete a folder. It fails unless the folder is empty."""

    def tidy_folder(self, path: str) -> None:
        """Delete a folder if it is empty. This never fails, and need not wait for the result."""
        with suppress(OSError):
            self.remove_folder(path)

    def sync(self, path: str) -> None:  # noqa: B027
        """Make the names in a folder durable."""

    def close(self) -> None:  # noqa: B027
        """End the connection, if there is one."""
