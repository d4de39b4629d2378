"""Work in batches, and bounded parallel work on daemon threads.

`concurrent.futures` would add 6 ms to each start of the helper. It also joins its threads at exit, which
holds Ctrl-C back until the slowest request ends.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Generic, TypeVar

from .system import LONGEST_WAIT

Item = TypeVar("Item")
Result = TypeVar("Result")


class Task(Generic[Result]):
    """A call that runs in the background. It starts at once, unless it is `deferred`."""

    def __init__(self, call: Callable[..., Result], *arguments: object, deferred: bool = False) -> None:
        self._error: BaseException | None = None
        # After Ctrl-C interrupts `Thread.join`, Python 3.11 reports a running thread as ended. An event stays right.
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(call, arguments), daemon=True)
        if not deferred:
            self.start()

    def start(self) -> None:
        """Start a deferred call. Until then, `result` would wait for ever."""
        self._thread.start()

    def _run(self, call: Callable[..., Result], arguments: tuple[object, ...]) -> None:
        try:
            self._result = call(*arguments)
        except BaseException as error:
            self._error = error
        finally:
            self._ended.set()

    def wait(self, seconds: float | None) -> bool:
        """Wait for at most `seconds`, and return whether the call has ended."""
        return self._ended.wait(seconds)

    def result(self) -> Result:
        """Wait for the call, then return or raise what it did."""
        while not self.wait(LONGEST_WAIT):
            pass
        if self._error is not None:
            raise self._error
        return self._result


def map_ahead(call: Callable[[Item], Result], items: Iterable[Item], width: int) -> Iterator[Result]:
    """Like `map`, with up to `width` calls running ahead of the consumer. Results come in the order of `items`.

    The first calls start at once, before any result is asked for.
    """
    waiting = iter(items)
    running = deque(Task(call, item) for item in islice(waiting, width))

    def results() -> Iterator[Result]:
        while running:
            result = running.popleft().result()
            running.extend(Task(call, item) for item in islice(waiting, 1))
            yield result

    return results()


def batched(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    """Yield the items in lists of `size`; the last may be shorter. Python has `itertools.batched` only from 3.12."""
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch
