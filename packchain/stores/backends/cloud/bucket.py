"""A store under a prefix of an S3 or GCS bucket or an Azure container."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from packchain.errors import AccessDenied, GitwalError, ObjectDamaged, ObjectMissing, StateDamaged, UnfitStore
from packchain.stores.backends.network import TooLarge, object_path
from packchain.stores.interface import (
    OBJECTS_FOLDER,
    STATE_FILE,
    STATE_TAIL_BYTES,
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
from packchain.tasks import Task, batched, map_ahead

from .client import BucketClient, KeyInfo
from .failures import KeyMissing

if TYPE_CHECKING:
    from packchain.stores.named_files import NamedFiles

# From this size on, asking whether an object is there is cheap beside sending it again.
RESUME_BYTES = 128 << 10
_IMMUTABLE_CACHE_CONTROL = "max-age=31536000, immutable"
_KEYS_PER_DELETE = {"s3": 1000, "az": 256, "gs": 1}
_SINGLE_DELETES_IN_FLIGHT = 16
_BULK_DELETES_IN_FLIGHT = 2
# How long `close` waits for a probe, and then for the removal of its keys.
_CLOSING_SECONDS = 0.3


class BucketStore(Store):
    """Keeps each object as one key, and swaps the state with a conditional write."""

    def __init__(self, location: Location, client: BucketClient) -> None:
        self.name = str(location)
        self.site = f"{client.endpoint} {location}"
        self._client = client
        self._prefix = f"{location.path}/" if location.path else ""
        self._state_key = self._prefix + STATE_FILE
        self._keys_per_delete = _KEYS_PER_DELETE[location.scheme]
        self._needs_bare_etags = False
        self._created_remote = False
        self._damaged: set[str] = set()
        """The objects that failed their checksum when they were read."""
        self._early_probe: Task[None] | None = None
        self._probe_cleanup: Task[None] | None = None

    def expect_requests(self, count: int) -> None:
        """Open connections ahead of need, since over TLS each costs two round trips.

        Only a request opens one, so this sends HEAD requests. Reading the state opens the first connection.
        """
        if self._client.endpoint.startswith("http://"):
            return
        for _ in range(count - 1):
            Task(self._client.head, self._state_key)

    def expect_prepare(self) -> None:
        if self._early_probe is None:
            self._early_probe = Task(self._probe)

    def prepare(self) -> None:
        early_probe = self._early_probe
        self._early_probe = None
        if early_probe:
            early_probe.result()
        else:
            self._probe()

    def _probe(self) -> None:
        """Test the store's conditional writes. This touches only scratch keys, so the remote may be in use."""
        from .probe import PROBE_FOLDER, Probe

        self.flush()
        probe = Probe(self._client, self._prefix + PROBE_FOLDER, self.name)
        try:
            probe.run()
        except UnfitStore:
            self._try_to_delete(probe.keys)
            raise
        self._needs_bare_etags = probe.needs_bare_etags
        self._probe_cleanup = Task(self._try_to_delete, probe.keys)

    def read_state(self) -> StoredState | None:
        try:
            return self._client.get(self._state_key)
        except KeyMissing:
            return None
        except TooLarge as problem:
            raise StateDamaged(str(problem)) from None

    def still_has_state(self, known: StoredState) -> bool:
        size = len(known.data)
        start = max(size - STATE_TAIL_BYTES, 0)
        tail, info = self._client.get_range(self._state_key, start, size)
        return info == KeyInfo(size, known.version) and tail == known.data[start:]

    def swap_state(self, data: bytes, expected: str | None) -> str:
        try:
            version = self._put_state(data, expected, bare=self._needs_bare_etags)
        except SwapConflict:
            if not self._was_refused_for_quotes(expected):
                raise
            version = self._put_state(data, expected, bare=True)
            self._needs_bare_etags = True
        self.flush()
        self._created_remote = expected is None
        return version

    def write(self, data: bytes) -> str:
        id = content_id(data)
        # A remote that this process has just created holds nothing to resume.
        if len(data) >= RESUME_BYTES and not self._created_remote and self._holds(id, len(data)):
            return id
        try:
            self._client.put(self._key(id), data, _IMMUTABLE_CACHE_CONTROL)
        except AccessDenied:
            # On GCS, writing an object a second time takes the right to delete.
            if not self._holds(id, len(data)):
                raise
        self._damaged.discard(id)
        return id

    def flush(self) -> None:
        """Wait for the removal of a probe's keys. Nothing else can be pending: a write is durable once it returns."""
        if self._probe_cleanup:
            self._probe_cleanup.result()

    def close(self) -> None:
        if self._early_probe:
            self._early_probe.wait(_CLOSING_SECONDS)
        if self._probe_cleanup:
            self._probe_cleanup.wait(_CLOSING_SECONDS)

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
        """Remove the old probe keys of pushers that may not delete. A bucket has no half-written objects."""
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
        self._client.put(self._prefix + aside_name(bad_state), bad_state, _IMMUTABLE_CACHE_CONTROL)
        return aside_name(bad_state)

    def _key(self, id: str) -> str:
        return self._prefix + object_path(id)

    def _put_state(self, data: bytes, expected: str | None, *, bare: bool) -> str:
        """Write the state conditionally. With `bare`, the expected ETag is sent without its quotes."""
        if bare and expected:
            expected = expected.strip('"')
        return self._client.put_if(self._state_key, data, expected)

    def _was_refused_for_quotes(self, expected: str | None) -> bool:
        """Whether a swap was refused although it named the current version.

        Some S3 look-alikes refuse the right ETag unless it is bare. Each process finds that out anew.
        A state never repeats, so if the refused version is still there, nothing was written.
        """
        if not expected or self._needs_bare_etags or not self._client.may_need_bare_etags:
            return False
        current = self._client.head(self._state_key)
        return current is not None and current.version == expected

    def _holds(self, id: str, size: int) -> bool:
        """Whether the object is there already with that size, and is not known to be damaged."""
        if id in self._damaged:
            return False
        try:
            found = self._client.head(self._key(id))
        except AccessDenied:
            return False  # S3's answer for a missing key, to those who may not list.
        return found is not None and found.size == size

    def _delete_keys(self, keys: Sequence[str], page_size: int) -> None:
        in_flight = _SINGLE_DELETES_IN_FLIGHT if page_size == 1 else _BULK_DELETES_IN_FLIGHT
        for _ in map_ahead(self._delete_page, batched(keys, page_size), in_flight):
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
