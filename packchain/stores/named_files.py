"""Files with names of their own, beside or instead of a remote's objects: bundles, and archives of branches."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from packchain.errors import RemoteDamaged

ZIP_FILE = "repo.zip"
"""The archive of a branch that `?zip=1` keeps, in the folder of the branch's full name."""
# No ref name is long enough to nest further.
MAX_FOLDER_DEPTH = 2048


class Entry(NamedTuple):
    """A file or a folder in a listing."""

    name: str
    """Its path from the folder that was listed."""
    size: int | None
    """The size of a file, or None for a folder."""
    modified: float = 0


class NamedFiles(ABC):
    """Reads and writes a store's files by name.

    A name is relative to the remote, and its parts are joined by `/`. Every failure is a `GitwalError`.
    Any thread may call.
    """

    def prepare(self) -> None:  # noqa: B027
        """Make the store ready, or refuse one where `create` would not be exclusive."""

    @abstractmethod
    def entries(self, folder: str) -> list[Entry]:
        """List the files and folders directly in a folder. A missing folder is an empty one."""

    def walk(self, folder: str) -> Iterator[Entry]:
        """List every file beneath a folder, at any depth."""
        waiting = [""]
        while waiting:
            above = waiting.pop()
            if above.count("/") > MAX_FOLDER_DEPTH:
                raise RemoteDamaged(
                    f"folders nest deeper than the limit of {MAX_FOLDER_DEPTH:,}; remove the link that loops"
                )
            for entry in self.entries(f"{folder}/{above}".rstrip("/")):
                if entry.size is None:
                    waiting.append(f"{above}{entry.name}/")
                else:
                    yield entry._replace(name=above + entry.name)

    @abstractmethod
    def find(self, name: str) -> Entry | None: ...

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """The content of a small file, or None if it is not there."""

    @abstractmethod
    def write(self, name: str, data: bytes) -> None:
        """Write a file durably. It appears whole or not at all."""

    @abstractmethod
    def create(self, name: str, data: bytes = b"") -> bool:
        """Write a file unless its name is taken, and tell whether it was written.

        This is never retried, so after a failure the file may be there.
        """

    @abstractmethod
    def upload(self, name: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        """Like `write`, from a local file of any size. Only a bucket keeps the attributes."""

    @abstractmethod
    def download(self, name: str, path: str) -> bool:
        """Copy a file to a local path. Returns False if it is not there."""

    @abstractmethod
    def delete(self, name: str) -> None:
        """Delete a file. One that is gone already is no error."""
