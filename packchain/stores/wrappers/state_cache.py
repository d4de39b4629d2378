"""A wrapper that spares the download of a large state which has not changed.

The store is still asked each time, for the last bytes of its state. A plain state ends with its checksum and the random
ids of its swaps, and the end of an encrypted one depends on all its content. So those bytes identify a state. An ETag
alone would not: many servers make it from the size and the second of the last write, which two states can share.
"""

from packchain.errors import GitwalError
from packchain.stores.interface import Store, StoredState, StoreWrapper, SwapConflict, content_id
from packchain.text import to_bytes, to_text
from packchain.trace import trace

from .disk_cache import DiskCache
from .retries import StoreStalled

# A state that has changed costs one more round trip. Below this size, that is more than the download takes.
LARGE_STATE_BYTES = 64 << 10


class StateCachingStore(StoreWrapper):
    """Keeps the state that was last read or written, byte for byte as it is stored, in the disk cache.

    The entry is the SHA-256 of its rest, a newline, the version, a newline, and the state.
    """

    def __init__(self, inner: Store, cache: DiskCache) -> None:
        super().__init__(inner)
        self._cache = cache
        self._entry_name = content_id(to_bytes(f"state of {inner.site or inner.name}"))
        self._known = self._load()

    def likely_state(self) -> bytes | None:
        known = self._known
        return known.data if known else None

    def read_state(self) -> StoredState | None:
        known = self._known
        if known and self._is_confirmed(known):
            trace("the cached state is current")
            return known
        stored = self.inner.read_state()
        self._remember(stored)
        return stored

    def swap_state(self, data: bytes, expected: str | None) -> str:
        try:
            version = self.inner.swap_state(data, expected)
        except SwapConflict:
            self._known = None  # It is outdated, so the next read need not ask.
            raise
        self._remember(StoredState(data, version))
        return version

    def _is_confirmed(self, known: StoredState) -> bool:
        try:
            return self.inner.still_has_state(known)
        except StoreStalled:
            raise
        except GitwalError:
            return False  # The store may only dislike the range. Any real fault shows when the whole state is read.

    def _remember(self, stored: StoredState | None) -> None:
        if stored and len(stored.data) >= LARGE_STATE_BYTES:
            self._known = stored
            content = to_bytes(stored.version) + b"\n" + stored.data
            self._cache.put(self._entry_name, content_id(content).encode() + b"\n" + content)
        else:
            self._known = None
            self._cache.remove(self._entry_name)

    def _load(self) -> StoredState | None:
        """The cached state, or None if there is none or it is garbled."""
        checksum, _, content = (self._cache.get(self._entry_name) or b"").partition(b"\n")
        if checksum != content_id(content).encode():
            return None
        version, _, data = content.partition(b"\n")
        return StoredState(data, to_text(version))
