"""Finding out whether a swap has landed, when the store's reply does not tell.

The reply may have been lost. Even a swap that was reported as a conflict may have landed, if the store's client sent
it twice. So each swap carries a random id, which later states list and its log entry records.
"""

from typing import Generic, NamedTuple

from packchain.errors import StoreUnavailable
from packchain.formats.state import State

from .proposal import Result
from .records import Records


class Attempt(NamedTuple, Generic[Result]):
    """A swap that was sent, and that may have landed whatever the store replied."""

    state: State
    result: Result
    is_logged: bool
    has_new_keyring: bool
    """Whether the state's keyring was stored for this swap alone."""


def has_landed(records: Records, attempt: Attempt[Result], newest: State, *, was_unanswered: bool) -> bool:
    """Whether the newest state descends from the attempt's. Raises if nothing can settle an unanswered swap."""
    own_swap = attempt.state.swaps[0]
    listed_swap = newest.swap_at(attempt.state.revision)
    if listed_swap:
        return listed_swap == own_swap

    # The state no longer lists that swap, so the log must tell. A change without an entry can be made twice.
    if not attempt.is_logged or newest.sequence < attempt.state.sequence:
        return False
    from .log import entry_at

    entry = entry_at(records, newest, attempt.state.sequence)
    if entry is None and was_unanswered:
        raise StoreUnavailable("the store's reply was lost, and the log has been trimmed since")
    return entry is not None and entry.swap == own_swap
