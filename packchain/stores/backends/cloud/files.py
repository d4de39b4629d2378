"""Named files under a prefix of a bucket."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from packchain.errors import RemoteDamaged
from packchain.stores.backends.network import TooLarge
from packchain.stores.interface import Store, SwapConflict
from packchain.stores.named_files import Entry, NamedFiles
from packchain.text import printable

from .client import BucketClient
from .failures import KeyMissing

if TYPE_CHECKING:
    from obstore import ObjectMeta


class BucketFiles(NamedFiles):
    """Keeps each file as one key. A folder is a common prefix of keys, so an empty one does not exist."""

    def __init__(self, store: Store, client: BucketClient, prefix: str) -> None:
        self._store = store
        self._client = client
        self._prefix = prefix

    def prepare(self) -> None:
        self._store.prepare()
        self._store.flush()

    def entries(self, folder: str) -> list[Entry]:
        listing = self._client.list_level((self._prefix + folder).rstrip("/"))
        folders = [Entry(_base_name(path), None) for path in listing["common_prefixes"]]
        files = [_file_entry(_base_name(meta["path"]), meta) for meta in listing["objects"]]
        return folders + files

    def walk(self, folder: str) -> Iterator[Entry]:
        listing = self._client.list(self._prefix + folder)
        return (_file_entry(name, meta) for name, meta in listing)

    def find(self, name: str) -> Entry | None:
        meta = self._client.metadata(self._prefix + name)
        return _file_entry(name, meta) if meta else None

    def read(self, name: str) -> bytes | None:
        try:
            return self._client.get(self._prefix + name).data
        except KeyMissing:
            return None
        except TooLarge as problem:
            raise RemoteDamaged(f"the remote's {printable(name)} {problem}; delete it") from None

    def write(self, name: str, data: bytes) -> None:
        self._client.put(self._prefix + name, data, "no-store")

    def create(self, name: str, data: bytes = b"") -> bool:
        try:
            self._client.put_if(self._prefix + name, data, None)
        except SwapConflict:
            return False
        return True

    def upload(self, name: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        self._client.upload(self._prefix + name, path, attributes)

    def download(self, name: str, path: str) -> bool:
        try:
            self._client.download(self._prefix + name, path)
        except KeyMissing:
            return False
        return True

    def delete(self, name: str) -> None:
        with suppress(KeyMissing):
            self._client.delete([self._prefix + name])


def _file_entry(name: str, meta: "ObjectMeta") -> Entry:
    return Entry(name, meta["size"], meta["last_modified"].timestamp())


def _base_name(key: str) -> str:
    return key.rpartition("/")[2]
