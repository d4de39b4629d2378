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
    name: str
    """Relative to the folder that was listed."""
    size: int | None
    """None for a folder."""
    modified: float = 0


class NamedFiles(ABC):
    """Names are relative to the remote, with `/`. Every failure is a `GitwalError`. Any thread may call."""

    def prepare(self) -> None:  # noqa: B027
        """Make the place ready, or refuse one where `create` would not be exclusive."""

    @abstractmethod
    def entries(self, folder: str) -> list[Entry]:
        """What is directly in it. Nothing, if it is not there."""

    def walk(self, folder: str) -> Iterator[Entry]:
        """Every file beneath it."""
        waiting = [""]
        while waiting:
            if (above := waiting.pop()).count("/") > MAX_FOLDER_DEPTH:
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
        """A small file."""

    @abstractmethod
    def write(self, name: str, data: bytes) -> None:
        """Durably, and whole or not at all."""

    @abstractmethod
    def create(self, name: str, data: bytes = b"") -> bool:
        """False if the name is taken. Never repeated, so after a failure the file may be there."""

    @abstractmethod
    def upload(self, name: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        """Like `write`, from a local file of any size. Only a bucket keeps the attributes."""

    @abstractmethod
    def download(self, name: str, path: str) -> bool:
        """False if it is not there."""

    @abstractmethod
    def delete(self, name: str) -> None:
        """One that is gone already is no error."""
