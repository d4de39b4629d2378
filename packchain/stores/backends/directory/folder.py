"""The few file operations that a remote in a folder needs, wherever that folder is."""

import os
import re
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from io import BytesIO
from typing import IO, NamedTuple

from packchain.stores.interface import MAX_STORED_BYTES

ROOT, PARENT = ".", ".."
TEAM_FOLDER = stat.S_ISGID | stat.S_IWGRP
_TEMPORARY_PREFIX = ".gitwal-tmp-"
is_temporary = re.compile(re.escape(_TEMPORARY_PREFIX) + "[0-9a-f]{16}").fullmatch


class Status(NamedTuple):
    mode: int
    size: int
    modified: float
    group: int


class NotStoredData(Exception):
    """The name belongs to a folder, a device or a file too large to be ours."""


def temporary_name() -> str:
    return _TEMPORARY_PREFIX + os.urandom(8).hex()


def check_stored_data(mode: int, size: int) -> None:
    if not stat.S_ISREG(mode):
        raise NotStoredData("is not a regular file")
    if size > MAX_STORED_BYTES:
        raise NotStoredData(f"is larger than the limit of {MAX_STORED_BYTES >> 20} MiB")


def team_rights(folder_mode: int, mode: int) -> int:
    """`mode`, with all that the folder allows its group. One member's umask must not lock the others out."""
    granted = folder_mode & (0o077 if folder_mode & stat.S_IWOTH else 0o070)
    return stat.S_IMODE(mode) | (granted | folder_mode & stat.S_ISGID if stat.S_ISDIR(mode) else granted & 0o666)


class Folder(ABC):
    """Paths are relative to the remote, with `/`. Failures are `OSError`s. Any thread may call."""

    name: str
    site: str | None = None
    """As in `Store`."""

    @property
    @abstractmethod
    def needs_fence(self) -> bool:
        """As in `Store`."""

    @property
    def can_fence(self) -> bool:
        """False where renaming a folder copies it."""
        return True

    def check_fit(self) -> None:  # noqa: B027
        """Refuse, or warn of, a place that cannot keep simultaneous writers apart."""

    def locked(self) -> AbstractContextManager[None]:
        """Hold the `flock` that release 1.0.0 relies on, where there is one."""
        return nullcontext()

    @abstractmethod
    def status(self, path: str) -> Status | None:
        """Of what a link leads to. None if nothing is there."""

    @abstractmethod
    def entries(self, path: str) -> Iterator[tuple[str, Status]]:
        """Nothing, for a folder that is not there."""

    @abstractmethod
    def read(self, path: str) -> bytes:
        """Of a file that never changes. Raises `NotStoredData` too."""

    def read_newest(self, path: str) -> bytes:
        """Of a file that others replace: past every cache."""
        return self.read(path)

    @abstractmethod
    def copy_to(self, path: str, sink: IO[bytes]) -> None:
        """Of any size."""

    @abstractmethod
    def create_from(self, path: str, source: IO[bytes]) -> None:
        """Write a new file, and sync it."""

    def create(self, path: str, data: bytes) -> None:
        self.create_from(path, BytesIO(data))

    def create_if_absent(self, path: str, data: bytes) -> None:
        """Raises `FileExistsError` for sure."""
        self.create(path, data)

    @abstractmethod
    def make_folder(self, path: str) -> None: ...

    def create_with_folder(self, path: str, data: bytes) -> None:
        self.make_folder(path.rpartition("/")[0])
        self.create(path, data)

    @abstractmethod
    def rename(self, source: str, target: str) -> None:
        """Atomically. It replaces a file, and never a folder that holds anything."""

    @abstractmethod
    def remove(self, path: str) -> None: ...

    @abstractmethod
    def remove_folder(self, path: str) -> None:
        """Only if it is empty."""

    def tidy_folder(self, path: str) -> None:
        """Remove it if it is empty, now or soon."""
        with suppress(OSError):
            self.remove_folder(path)

    def close(self) -> None:  # noqa: B027
        """As in `Store`."""

    def sync(self, path: str) -> None:  # noqa: B027
        """Make the names in a folder durable."""
