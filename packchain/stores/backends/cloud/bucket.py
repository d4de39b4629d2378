"""A store under a prefix of an S3 or GCS bucket or an Azure container."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from packchain.errors import AccessDenied, GitwalError, ObjectDamaged, ObjectMissing, StateDamaged, UnfitStore
from packchain.stores.backends.network import TooLarge, object_path
from packchain.stores.interface import (
    OBJECTS_FOLDER,
    STATE_FILE,
    Store,
    StoredObject,
    StoredState,
    SwapConflict,
    aside_name,
    content_id,
    is_content_id,
    verified,
)
from packchain.stores.location import Location
from packchain.stores.wrappers.retries import retry
from packchain.tasks import Task, map_ahead

from .client import BucketClient
from .failures import KeyMissing

if TYPE_CHECKING:
    from packchain.stores.named_files import NamedFiles

# From this size on, asking whether an object is there is cheap beside sending it again.
RESUME_BYTES = 128 << 10
_CACHE_FOR_EVER = "max-age=31536000, immutable"
_KEYS_PER_DELETE = {"s3": 1000, "az": 256, "gs": 1}
_DELETES_IN_FLIGHT = 16
_CLOSING_SECONDS = 0.3


class BucketStore(Store):
    def __init__(self, location: Location, client: BucketClient) -> None:
        self.name = str(location)
        self.site = f"{client.endpoint} {location}"
        self._client = client
        self._prefix = f"{location.path}/" if location.path else ""
        self._state = self._prefix + STATE_FILE
        self._keys_per_delete = _KEYS_PER_DELETE[location.scheme]
        self._needs_bare_etags = False
        self._is_new = False
        self._damaged: set[str] = set()
        self._preparing: Task[None] | None = None
        self._tidying: Task[None] | None = None

    def expect_requests(self, count: int) -> None:
        """Over TLS a connection costs two round trips, and only a request opens one. The state's makes the first."""
        for _ in range(0 if self._client.endpoint.startswith("http://") else count - 1):
            Task(self._client.head, self._state)

    def expect_prepare(self) -> None:
        self._preparing = self._preparing or Task(self._probe)

    def prepare(self) -> None:
        begun, self._preparing = self._preparing, None
        return begun.result() if begun else self._probe()

    def _probe(self) -> None:
        """Touches only scratch keys of its own, so it may be repeated on a remote that is in use."""
        from .probe import PROBE_FOLDER, Probe

        self.flush()
        probe = Probe(self._client, self._prefix + PROBE_FOLDER, self.name)
        try:
            probe.run()
        except UnfitStore:
            self._try_to_delete(probe.keys)
            raise
        self._needs_bare_etags = probe.needs_bare_etags
        self._tidying = Task(self._try_to_delete, probe.keys)

    def read_state(self) -> StoredState | None:
        try:
            return self._client.get(self._state)
        except KeyMissing:
            return None
        except TooLarge as problem:
            raise StateDamaged(str(problem)) from None

    def swap_state(self, data: bytes, expected: str | None) -> str:
        try:
            version = self._put_state(data, expected, bare=self._needs_bare_etags)
        except SwapConflict:
            if not self._refused_for_its_quotes(expected):
                raise
            version = self._put_state(data, expected, bare=True)
            self._needs_bare_etags = True
        self.flush()
        self._is_new = expected is None
        return version

    def write(self, data: bytes) -> str:
        id = content_id(data)
        # A remote that this process has just created holds nothing to resume.
        if len(data) >= RESUME_BYTES and not self._is_new and self._holds(id, len(data)):
            return id
        try:
            self._client.put(self._key(id), data, _CACHE_FOR_EVER)
        except AccessDenied:
            # On GCS, writing an object a second time takes the right to delete.
            if not self._holds(id, len(data)):
                raise
        self._damaged.discard(id)
        return id

    def flush(self) -> None:
        """Writes are durable once they return; only the removal of a probe's keys can be pending."""
        if self._tidying:
            self._tidying.result()

    def close(self) -> None:
        if self._preparing:
            self._preparing.wait(_CLOSING_SECONDS)
        if self._tidying:
            self._tidying.wait(_CLOSING_SECONDS)

    def read(self, id: str) -> bytes:
        try:
            data = self._client.get(self._key(id)).data
        except KeyMissing:
            raise ObjectMissing(id) from None
        except TooLarge as problem:
            raise ObjectDamaged(id, str(problem)) from None
        try:
            return verified(id, data)
        except ObjectDamaged:
            self._damaged.add(id)  # So that a repair is not skipped as already there.
            raise

    def exists(self, id: str) -> bool:
        return self._client.head(self._key(id)) is not None

    def delete(self, ids: Sequence[str]) -> None:
        self._delete_keys([self._key(id) for id in ids], self._keys_per_delete)

    def list_objects(self) -> Iterator[StoredObject]:
        for name, meta in self._client.list(self._prefix + OBJECTS_FOLDER):
            if is_content_id(name):
                yield StoredObject(name, meta["size"])

    def clear_unfinished(self, before: float) -> int:
        """A write is whole or absent here, but a pusher that may not delete leaves its probe's keys."""
        from .probe import PROBE_FOLDER, is_probe_name

        keys = [
            meta["path"]
            for name, meta in self._client.list(self._prefix + PROBE_FOLDER)
            if is_probe_name(name) and meta["last_modified"].timestamp() < before
        ]
        self._delete_keys(keys, self._keys_per_delete)
        return len(keys)

    def named_files(self) -> "NamedFiles":
        from .files import BucketFiles

        return BucketFiles(self, self._client, self._prefix)

    def set_aside(self, bad_state: bytes) -> str:
        self._client.put(self._prefix + aside_name(bad_state), bad_state, _CACHE_FOR_EVER)
        return aside_name(bad_state)

    def _key(self, id: str) -> str:
        return self._prefix + object_path(id)

    def _put_state(self, data: bytes, expected: str | None, *, bare: bool) -> str:
        return self._client.put_if(self._state, data, expected.strip('"') if bare and expected else expected)

    def _refused_for_its_quotes(self, expected: str | None) -> bool:
        """Some S3 look-alikes refuse the right ETag unless it is bare. Each process finds that out anew.

        A state never repeats, so if the refused version is still there, nothing was written.
        """
        if not expected or self._needs_bare_etags or not self._client.may_need_bare_etags:
            return False
        current = self._client.head(self._state)
        return current is not None and current[1] == expected

    def _holds(self, id: str, size: int) -> bool:
        if id in self._damaged:
            return False
        try:
            found = self._client.head(self._key(id))
        except AccessDenied:
            return False  # S3's answer for a missing key, to those who may not list.
        return found is not None and found[0] == size

    def _delete_keys(self, keys: Sequence[str], page_size: int) -> None:
        pages = (keys[start : start + page_size] for start in range(0, len(keys), page_size))
        for _ in map_ahead(self._delete_page, pages, _DELETES_IN_FLIGHT if page_size == 1 else 2):
            pass

    def _delete_page(self, keys: Sequence[str]) -> None:
        try:
            # Repeated here, since a thousand requests in a row rarely all succeed on a bad line.
            retry(lambda: self._client.delete(keys))
        except KeyMissing:
            # Obstore reports only the first failure of a page, which may hide a real one.
            if len(keys) > 1:
                self._delete_keys(keys, 1)

    def _try_to_delete(self, keys: Sequence[str]) -> None:
        with suppress(GitwalError):
            self._client.delete(keys)
