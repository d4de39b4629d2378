"""A least-recently-used cache, bounded in bytes and safe across threads."""

import threading
from collections import OrderedDict
from collections.abc import Hashable

# Roughly what Python spends on one entry, so that many tiny ones are bounded too.
_ENTRY_OVERHEAD = 300


class ByteCache:
    """Values by key, each with a size that the caller gives. A value larger than the whole cache is not kept."""

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.bytes = 0
        self._entries: OrderedDict[Hashable, tuple[object, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> object | None:
        with self._lock:
            entry = self._entries.get(key)
            if entry is None:
                return None
            self._entries.move_to_end(key)
            value, _ = entry
            return value

    def put(self, key: Hashable, value: object, size: int) -> None:
        size += _ENTRY_OVERHEAD
        with self._lock:
            if size > self.max_bytes or key in self._entries:
                return
            self._entries[key] = value, size
            self.bytes += size
            while self.bytes > self.max_bytes:
                _, (_, evicted_size) = self._entries.popitem(last=False)
                self.bytes -= evicted_size

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self.bytes = 0
