"""Named files in a folder."""

import errno
import posixpath
import stat
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from io import BytesIO
from typing import IO

from packchain.errors import RemoteDamaged
from packchain.stores.named_files import Entry, NamedFiles
from packchain.text import printable

from .folder import PARENT, ROOT, Folder, NotStoredData, Status, is_temporary, temporary_name

# Another client may remove an empty folder between its making and its use.
_TRIES = 5


class FolderFiles(NamedFiles):
    def __init__(self, folder: Folder, explaining: Callable[[str], AbstractContextManager[None]]) -> None:
        self._folder = folder
        self._explaining = explaining

    def prepare(self) -> None:
        with self._explaining("create"):
            with suppress(FileExistsError):
                self._folder.make_folder(ROOT)
            self._folder.sync(PARENT)
            self._folder.check_fit()

    def entries(self, folder: str) -> list[Entry]:
        with self._explaining("read"):
            return [
                _entry(name, status) for name, status in self._folder.entries(folder or ROOT) if not is_temporary(name)
            ]

    def find(self, name: str) -> Entry | None:
        with self._explaining("read"):
            status = self._folder.status(name)
        return _entry(name, status) if status and stat.S_ISREG(status.mode) else None

    def read(self, name: str) -> bytes | None:
        with self._explaining("read"), suppress(FileNotFoundError, NotADirectoryError):
            try:
                return self._folder.read(name)
            except NotStoredData as problem:
                raise RemoteDamaged(f"the remote's {printable(name)} {problem}; delete it") from None
        return None

    def write(self, name: str, data: bytes) -> None:
        self._put(name, BytesIO(data))

    def create(self, name: str, data: bytes = b"") -> bool:
        with self._explaining("write to"), suppress(FileExistsError):
            self._in_its_folder(name, lambda: self._folder.create_if_absent(name, data))
            return True
        return False

    def upload(self, name: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        with open(path, "rb") as source:
            self._put(name, source)

    def download(self, name: str, path: str) -> bool:
        with open(path, "wb") as sink, self._explaining("read"), suppress(FileNotFoundError):
            if self.find(name):
                self._folder.copy_to(name, sink)
                return True
        return False

    def delete(self, name: str) -> None:
        with self._explaining("delete from"), suppress(FileNotFoundError):
            self._folder.remove(name)
            self._folder.sync(posixpath.dirname(name) or ROOT)
        with suppress(OSError):  # As in a bucket, a folder is there only while it holds something.
            while "/" in (name := posixpath.dirname(name)):
                self._folder.remove_folder(name)

    def _put(self, name: str, source: IO[bytes]) -> None:
        temporary = temporary_name()  # At the top, where gc clears what a killed run leaves.
        with self._explaining("write to"):
            try:
                self._folder.create_from(temporary, source)
                self._in_its_folder(name, lambda: self._folder.rename(temporary, name))
            except BaseException:
                with suppress(OSError):
                    self._folder.remove(temporary)
                raise
            self._folder.sync(posixpath.dirname(name) or ROOT)

    def _in_its_folder(self, name: str, act: Callable[[], None]) -> None:
        parts = name.split("/")
        for _ in range(_TRIES):
            with suppress(FileNotFoundError):
                return act()
            for depth in range(1, len(parts)):
                with suppress(FileExistsError, FileNotFoundError):
                    self._folder.make_folder("/".join(parts[:depth]))
                    self._folder.sync("/".join(parts[: depth - 1]) or ROOT)
        raise OSError(errno.ENOENT, "its folder keeps vanishing")


def _entry(name: str, status: Status) -> Entry:
    return Entry(name, None if stat.S_ISDIR(status.mode) else status.size, status.modified)
