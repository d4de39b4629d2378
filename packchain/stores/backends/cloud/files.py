"""Named files under a prefix of a bucket."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from packchain.errors import RemoteDamaged
from packchain.stores.backends.network import TooLarge
from packchain.stores.interface import Store, SwapConflict
from packchain.stores.named_files import Entry, NamedFiles
from packchain.text import printable

from .client import BucketClient
from .failures import KeyMissing


class BucketFiles(NamedFiles):
    def __init__(self, store: Store, client: BucketClient, prefix: str) -> None:
        self._store = store
        self._client = client
        self._prefix = prefix

    def prepare(self) -> None:
        self._store.prepare()
        self._store.flush()

    def entries(self, folder: str) -> list[Entry]:
        listing = self._client.list_level((self._prefix + folder).rstrip("/"))
        return [
            *(Entry(path.rpartition("/")[2], None) for path in listing["common_prefixes"]),
            *(
                Entry(meta["path"].rpartition("/")[2], meta["size"], meta["last_modified"].timestamp())
                for meta in listing["objects"]
            ),
        ]

    def walk(self, folder: str) -> Iterator[Entry]:
        listing = self._client.list(self._prefix + folder)
        return (Entry(name, meta["size"], meta["last_modified"].timestamp()) for name, meta in listing)

    def find(self, name: str) -> Entry | None:
        meta = self._client.describe(self._prefix + name)
        return Entry(name, meta["size"], meta["last_modified"].timestamp()) if meta else None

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
        with suppress(SwapConflict):
            return bool(self._client.put_if(self._prefix + name, data, None))
        return False

    def upload(self, name: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        self._client.upload(self._prefix + name, path, attributes)

    def download(self, name: str, path: str) -> bool:
        with suppress(KeyMissing):
            self._client.download(self._prefix + name, path)
            return True
        return False

    def delete(self, name: str) -> None:
        with suppress(KeyMissing):
            self._client.delete([self._prefix + name])
