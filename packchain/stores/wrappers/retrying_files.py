"""Named files whose passing failures are repeated."""

from collections.abc import Callable, Iterator, Mapping

from packchain.stores.named_files import Entry, NamedFiles

from .retries import retry


class RetryingFiles(NamedFiles):
    """Retries every call but `create`, whose second attempt could find the file that its first had made."""

    def __init__(self, inner: NamedFiles, sleep: Callable[[float], None]) -> None:
        self._inner = inner
        self._sleep = sleep

    def prepare(self) -> None:
        retry(self._inner.prepare, self._sleep)

    def entries(self, folder: str) -> list[Entry]:
        return retry(lambda: self._inner.entries(folder), self._sleep)

    def walk(self, folder: str) -> Iterator[Entry]:
        return iter(retry(lambda: list(self._inner.walk(folder)), self._sleep))

    def find(self, name: str) -> Entry | None:
        return retry(lambda: self._inner.find(name), self._sleep)

    def read(self, name: str) -> bytes | None:
        return retry(lambda: self._inner.read(name), self._sleep)

    def write(self, name: str, data: bytes) -> None:
        retry(lambda: self._inner.write(name, data), self._sleep)

    def create(self, name: str, data: bytes = b"") -> bool:
        return self._inner.create(name, data)

    def upload(self, name: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        retry(lambda: self._inner.upload(name, path, attributes), self._sleep)

    def download(self, name: str, path: str) -> bool:
        return retry(lambda: self._inner.download(name, path), self._sleep)

    def delete(self, name: str) -> None:
        retry(lambda: self._inner.delete(name), self._sleep)
