"""How often, and after what pauses, a call that failed for a passing reason is repeated."""

import time
from collections.abc import Callable
from itertools import islice
from typing import TypeVar

from packchain.backoff import delays, with_jitter
from packchain.errors import StoreUnavailable

Result = TypeVar("Result")

# The last pauses outlast a limit of one write a second, even with their jitter.
PAUSES = tuple(islice(delays(0.05, 1.6), 7))
MAX_STALLS = 2


class StoreStalled(StoreUnavailable):
    """The store sent nothing for a whole timeout. Each retry may take as long, so there are few."""


class RetriesExhausted(StoreUnavailable):
    """Every retry of a call has failed. An outer loop does not retry this, as that would multiply the wait."""


class Backoff:
    """The retries that one call has left, and the pause before each."""

    def __init__(self, sleep: Callable[[float], None] = time.sleep) -> None:
        self._sleep = sleep
        self._pauses = iter(PAUSES)
        self._stalls = 0

    def pause_after(self, error: StoreUnavailable) -> None:
        """Wait before the next attempt, or raise if there should be none."""
        if isinstance(error, RetriesExhausted):
            raise error
        if isinstance(error, StoreStalled):
            self._stalls += 1
        pause = next(self._pauses, None)
        if pause is None or self._stalls >= MAX_STALLS:
            raise RetriesExhausted(str(error)) from error
        self._sleep(with_jitter(pause))


def retry(call: Callable[[], Result], sleep: Callable[[float], None] = time.sleep) -> Result:
    """Make the call, and make it again after each `StoreUnavailable`, until its retries are used up."""
    backoff = Backoff(sleep)
    while True:
        try:
            return call()
        except StoreUnavailable as error:
            backoff.pause_after(error)
