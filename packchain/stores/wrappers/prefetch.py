"""A wrapper that asks for the state at once, so that its round trips pass while the program starts up."""

from packchain.stores.interface import Store, StoredState, StoreWrapper
from packchain.tasks import Task


class PrefetchingStore(StoreWrapper):
    """Reads the state as soon as it is made. The first `read_state` gets that answer, so call it promptly."""

    def __init__(self, inner: Store) -> None:
        super().__init__(inner)
        self._first: Task[StoredState | None] | None = Task(inner.read_state)

    def read_state(self) -> StoredState | None:
        first, self._first = self._first, None
        return first.result() if first else self.inner.read_state()
