"""One job's way to the store, cut into steps that a test can come between."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from packchain.stores.interface import StoredObject, StoredState, StoreWrapper, content_id
from tests.concurrency.ledger import Job, Ledger
from tests.concurrency.wholeness import take_apart

Result = TypeVar("Result")


class Killed(BaseException):
    """The client's process ends here."""


class Step(NamedTuple):
    operation: str
    """One of state, swap, write, read, exists, list and delete."""
    id: str = ""
    kind: str = ""
    """Of the object, if it is being written or is there."""


class Interference:
    """Decides what happens around each step. By default, nothing."""

    def perform(self, step: Step, act: Callable[[], Result]) -> Result:
        return act()


class Connection(StoreWrapper):
    def __init__(self, ledger: Ledger, job: Job, interference: Interference, late_writes: bool) -> None:
        """With `late_writes`, nothing reaches the store before a flush: the worst that the contract allows."""
        super().__init__(ledger.store)
        self._ledger = ledger
        self._job = job
        self._interference = interference
        self._late_writes = late_writes
        self._unflushed: list[bytes] = []
        self._killed = False

    def read_state(self) -> StoredState | None:
        return self._perform(Step("state"), self.inner.read_state)

    def swap_state(self, data: bytes, expected: str | None) -> str:
        return self._perform(Step("swap", content_id(data)), partial(self._ledger.swap, self._job, data, expected))

    def write(self, data: bytes) -> str:
        self._unflushed.append(data)
        self._job.written.add(content_id(data))
        if not self._late_writes:
            self.flush()
        return content_id(data)

    def flush(self) -> None:
        waiting, self._unflushed = self._unflushed, []
        for data in waiting:
            self._perform(Step("write", content_id(data), take_apart(data).kind), partial(self.inner.write, data))

    def read(self, id: str) -> bytes:
        return self._perform(self._step_on("read", id), partial(self.inner.read, id))

    def exists(self, id: str) -> bool:
        return self._perform(self._step_on("exists", id), partial(self.inner.exists, id))

    def delete(self, ids: Sequence[str]) -> None:
        for id in ids:
            self._perform(self._step_on("delete", id), partial(self._ledger.delete, self._job, id))

    def list_objects(self) -> Iterator[StoredObject]:
        """In two pages, since a real listing is no snapshot."""
        for digits in ("01234567", "89abcdef"):
            yield from self._perform(Step("list"), partial(self._page, digits))

    def _page(self, digits: str) -> list[StoredObject]:
        return sorted(item for item in self.inner.list_objects() if item.id[0] in digits)

    def _step_on(self, operation: str, id: str) -> Step:
        data = self._ledger.store.objects.get(id)
        return Step(operation, id, take_apart(data).kind if data else "")

    def _perform(self, step: Step, act: Callable[[], Result]) -> Result:
        if self._killed:  # A `finally` in the engine must not get to clean up.
            raise Killed
        try:
            return self._interference.perform(step, act)
        except Killed:
            self._killed = True
            raise
