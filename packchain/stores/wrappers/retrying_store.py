"""A wrapper that repeats the calls to a store that failed for a passing reason."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from packchain.errors import StoreUnavailable
from packchain.stores.interface import Store, StoredObject, StoredState, StoreWrapper

from .retries import Backoff, retry

if TYPE_CHECKING:
    from packchain.stores.named_files import NamedFiles


class RetryingStore(StoreWrapper):
    """Retries every call but a swap, since only its caller can tell whether a failed one landed."""

    def __init__(self, inner: Store, sleep: Callable[[float], None] = time.sleep) -> None:
        super().__init__(inner)
        self._sleep = sleep

    def prepare(self) -> None:
        retry(self.inner.prepare, self._sleep)

    def check_fit(self) -> None:
        retry(self.inner.check_fit, self._sleep)

    def read_state(self) -> StoredState | None:
        return retry(self.inner.read_state, self._sleep)

    def write(self, data: bytes) -> str:
        return retry(lambda: self.inner.write(data), self._sleep)

    def read(self, id: str) -> bytes:
        return retry(lambda: self.inner.read(id), self._sleep)

    def exists(self, id: str) -> bool:
        return retry(lambda: self.inner.exists(id), self._sleep)

    def delete(self, ids: Sequence[str]) -> None:
        retry(lambda: self.inner.delete(ids), self._sleep)

    def clear_unfinished(self, before: float) -> int:
        return retry(lambda: self.inner.clear_unfinished(before), self._sleep)

    def named_files(self) -> "NamedFiles":
        from .retrying_files import RetryingFiles

        return RetryingFiles(self.inner.named_files(), self._sleep)

    def set_aside(self, bad_state: bytes) -> str:
        return retry(lambda: self.inner.set_aside(bad_state), self._sleep)

    def list_objects(self) -> Iterator[StoredObject]:
        """A listing that breaks off starts again, and leaves out what it has already given."""
        given: set[str] = set()
        backoff = Backoff(self._sleep)
        while True:
            count_before = len(given)
            try:
                for entry in self.inner.list_objects():
                    if entry.id not in given:
                        given.add(entry.id)
                        yield entry
                return
            except StoreUnavailable as error:
                if len(given) > count_before:
                    backoff = Backoff(self._sleep)
                backoff.pause_after(error)
