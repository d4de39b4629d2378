"""Named files that ask for permission before each write."""

from collections.abc import Callable, Iterator, Mapping

from packchain.stores.named_files import Entry, NamedFiles


class GuardedFiles(NamedFiles):
    """Calls `check_may_write` before it stores any content. Reads and deletions pass unchecked."""

    def __init__(self, inner: NamedFiles, check_may_write: Callable[[], None]) -> None:
        self._inner = inner
        self._check_may_write = check_may_write

    def write(self, name: str, data: bytes) -> None:
        self._check_may_write()
        self._inner.write(name, data)

    def create(self, name: str, data: bytes = b"") -> bool:
        self._check_may_write()
        return self._inner.create(name, data)

    def upload(self, name: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        self._check_may_write()
        self._inner.upload(name, path, attributes)

    def prepare(self) -> None:
        self._inner.prepare()

    def entries(self, folder: str) -> list[Entry]:
        return self._inner.entries(folder)

    def walk(self, folder: str) -> Iterator[Entry]:
        return self._inner.walk(folder)

    def find(self, name: str) -> Entry | None:
        return self._inner.find(name)

    def read(self, name: str) -> bytes | None:
        return self._inner.read(name)

    def download(self, name: str, path: str) -> bool:
        return self._inner.download(name, path)

    def delete(self, name: str) -> None:
        self._inner.delete(name)
