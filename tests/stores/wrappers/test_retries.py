import pytest

from packchain.errors import AccessDenied, StoreUnavailable
from packchain.stores.backends.memory import MemoryStore
from packchain.stores.interface import StoreWrapper
from packchain.stores.wrappers.retries import PAUSES, StoreStalled, retry
from packchain.stores.wrappers.retrying_store import RetryingStore


class Failing:
    def __init__(self, error, times=1000):
        self.error, self.times, self.calls = error, times, 0

    def __call__(self, *_):
        self.calls += 1
        if self.calls <= self.times:
            raise self.error
        return "done"


def test_a_passing_failure_is_repeated_until_it_passes():
    pauses = []
    assert retry(Failing(StoreUnavailable("down"), times=3), pauses.append) == "done"
    assert len(pauses) == 3
    assert pauses == sorted(pauses)


def test_retries_outlast_one_write_a_second_and_end_within_seconds():
    pauses = []
    with pytest.raises(StoreUnavailable, match=r"^down$"):
        retry(Failing(StoreUnavailable("down")), pauses.append)
    assert max(pauses) > 1
    assert sum(pauses) < 6


@pytest.mark.parametrize(("error", "calls"), [(AccessDenied("no"), 1), (StoreStalled("silent"), 2)])
def test_refusals_are_final_and_stalls_nearly_so(error, calls, no_pauses):
    call = Failing(error)
    with pytest.raises((AccessDenied, StoreUnavailable)):
        retry(call)
    assert call.calls == calls


def test_nested_retries_do_not_multiply(no_pauses):
    call = Failing(StoreUnavailable("down"))
    with pytest.raises(StoreUnavailable):
        retry(lambda: retry(call))
    assert call.calls == len(PAUSES) + 1


def test_a_swap_is_never_repeated():
    inner = MemoryStore()
    inner.swap_state = Failing(StoreUnavailable("lost"), times=1)
    with pytest.raises(StoreUnavailable):
        RetryingStore(inner).swap_state(b"state", None)
    assert inner.swap_state.calls == 1


class BreakingListing(StoreWrapper):
    """Each listing gets `step` entries further than the last before it breaks."""

    reach, step = 0, 1

    def list_objects(self):
        self.reach += self.step
        for position, entry in enumerate(self.inner.list_objects()):
            if position == self.reach:
                raise StoreUnavailable("broke")
            yield entry


def test_a_listing_is_continued_for_as_long_as_it_gets_further(no_pauses):
    inner = BreakingListing(MemoryStore())
    ids = inner.write_many(b"%d" % number for number in range(30))
    assert [entry.id for entry in RetryingStore(inner).list_objects()] == ids
    inner.reach, inner.step = 5, 0
    with pytest.raises(StoreUnavailable):
        list(RetryingStore(inner).list_objects())
