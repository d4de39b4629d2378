"""A wrapper that overlaps transfers: writes finish in the background and batches are read ahead."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress

from packchain.errors import GitwalError
from packchain.stores.interface import Store, StoredState, StoreWrapper, content_id
from packchain.tasks import Task, map_ahead


class ParallelStore(StoreWrapper):
    """Runs up to `width` reads and as many writes at once, which also bounds the memory that they take.

    Only one thread at a time may write. `close` gives the writes that are under way `closing_seconds` to end.
    It does not wait for a swap, which may be waiting for a lock and would then land a push that the user has cancelled.
    """

    def __init__(self, inner: Store, width: int, closing_seconds: float = 0.3) -> None:
        super().__init__(inner)
        self._width = width
        self._closing_seconds = closing_seconds
        self._writes: deque[Task[str]] = deque()

    # Single calls run on a thread too: a client library holds Ctrl-C back until its request ends.

    def read_state(self) -> StoredState | None:
        return Task(self.inner.read_state).result()

    def swap_state(self, data: bytes, expected: str | None) -> str:
        return Task(self.inner.swap_state, data, expected).result()

    def read(self, id: str) -> bytes:
        return Task(self.inner.read, id).result()

    def write(self, data: bytes) -> str:
        self._wait_until_pending(self._width - 1)
        # The write is listed before it starts, so that `close` waits for it even if Ctrl-C comes just as it starts.
        write = Task(self.inner.write, data, deferred=True)
        self._writes.append(write)
        try:
            write.start()
        except RuntimeError:  # The system has no thread to spare, and `flush` would wait for this write for ever.
            self._writes.pop()
            raise
        return content_id(data)

    def flush(self) -> None:
        self._wait_until_pending(0)
        self.inner.flush()

    def read_many(self, ids: Iterable[str]) -> Iterator[bytes]:
        return map_ahead(self.inner.read, ids, self._width)

    def close(self) -> None:
        deadline = time.monotonic() + self._closing_seconds
        for write in self._writes:
            write.wait(deadline - time.monotonic())
        self.inner.close()

    def _wait_until_pending(self, limit: int) -> None:
        try:
            while len(self._writes) > limit:
                self._writes[0].result()
                self._writes.popleft()
        except GitwalError:
            # The operation is over; its other writes must not fail the next one.
            while self._writes:
                with suppress(GitwalError):
                    self._writes.popleft().result()
            raise
