"""Named files in a folder."""

import errno
import posixpath
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from io import BytesIO
from typing import IO

from packchain.errors import RemoteDamaged
from packchain.stores.named_files import Entry, NamedFiles
from packchain.text import printable

from .folder import PARENT, ROOT, Folder, NotStoredData, Status, is_temporary, parent_of, temporary_name

# Another client may remove an empty folder just after we have made it.
_FOLDER_TRIES = 5


class FolderFiles(NamedFiles):
    """`NamedFiles` on a `Folder`. As in a bucket, a subfolder exists only while it holds something."""

    def __init__(
        self,
        folder: Folder,
        explaining: Callable[[str], AbstractContextManager[None]],
        wait_to_appear: Callable[[str], bool],
    ) -> None:
        """The two functions are the store's: one words an `OSError`, and one waits for a file that a cache hides."""
        self._folder = folder
        self._explaining = explaining
        self._wait_to_appear = wait_to_appear

    def prepare(self) -> None:
        with self._explaining("create"):
            with suppress(FileExistsError):
                self._folder.make_folder(ROOT)
            self._folder.sync(PARENT)
            self._folder.check_fit()

    def entries(self, folder: str) -> list[Entry]:
        with self._explaining("read"):
            found = self._folder.entries(folder or ROOT)
            return [_entry(name, status) for name, status in found if not is_temporary(name)]

    def find(self, name: str) -> Entry | None:
        with self._explaining("read"):
            status = self._folder.status(name)
        return _entry(name, status) if status and status.is_file else None

    def read(self, name: str) -> bytes | None:
        with self._explaining("read"):
            try:
                return self._folder.read(name)
            except (FileNotFoundError, NotADirectoryError):
                return None
            except NotStoredData as problem:
                raise RemoteDamaged(f"the remote's {printable(name)} {problem}; delete it") from None

    def write(self, name: str, data: bytes) -> None:
        self._write_atomically(name, BytesIO(data))

    def create(self, name: str, data: bytes = b"") -> bool:
        with self._explaining("write to"):
            try:
                self._with_folders_for(name, lambda: self._folder.create_if_absent(name, data))
            except FileExistsError:
                return False
        return True

    def upload(self, name: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        with open(path, "rb") as source:
            self._write_atomically(name, source)

    def download(self, name: str, path: str) -> bool:
        with open(path, "wb") as sink, self._explaining("read"):
            if not self.find(name) and not self._wait_to_appear(name):
                return False
            try:
                self._folder.copy_to(name, sink)
            except FileNotFoundError:
                return False
        return True

    def delete(self, name: str) -> None:
        with self._explaining("delete from"), suppress(FileNotFoundError):
            self._folder.remove(name)
            self._folder.sync(parent_of(name))
        self._remove_empty_folders(posixpath.dirname(name))

    def _remove_empty_folders(self, folder: str) -> None:
        """Remove the folder and those above it for as long as they are empty. One at the top, such as `refs`, stays."""
        with suppress(OSError):
            while "/" in folder:
                self._folder.remove_folder(folder)
                folder = posixpath.dirname(folder)

    def _write_atomically(self, name: str, source: IO[bytes]) -> None:
        temporary = temporary_name()  # It lies at the top, where gc clears what a killed run leaves.
        with self._explaining("write to"):
            try:
                self._folder.create_from(temporary, source)
                self._with_folders_for(name, lambda: self._folder.rename(temporary, name))
            except BaseException:
                with suppress(OSError):
                    self._folder.remove(temporary)
                raise
            self._folder.sync(parent_of(name))

    def _with_folders_for(self, name: str, create: Callable[[], None]) -> None:
        """Call `create`. If a folder above the file is missing, make those folders and call it again."""
        for _ in range(_FOLDER_TRIES):
            try:
                return create()
            except FileNotFoundError:
                self._make_folders_above(name)
        raise OSError(errno.ENOENT, "its folder keeps vanishing")

    def _make_folders_above(self, name: str) -> None:
        parts = name.split("/")
        for depth in range(1, len(parts)):
            folder = "/".join(parts[:depth])
            with suppress(FileExistsError, FileNotFoundError):
                self._folder.make_folder(folder)
                self._folder.sync(parent_of(folder))


def _entry(name: str, status: Status) -> Entry:
    return Entry(name, None if status.is_folder else status.size, status.modified)
