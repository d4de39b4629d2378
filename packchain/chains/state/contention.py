"""How long a writer pauses after a swap has failed.

Writers that cannot talk to each other have no queue. If all tried again at once, the winner would be a matter of
chance, and the unluckiest would wait several times as long as the rest. So each swap records in the state how many
others overtook its writer. A loser that has waited much less than that stands back, and they land roughly in order.
"""

from packchain.backoff import delay

# Most conflicts are with a single rival.
_CONFLICT_PAUSE = 0.01
# Beyond this many losses, so many try at once that they only load the store, and the pause grows.
_OVERLOAD_LOSSES = 40
_OVERLOAD_PAUSE_PER_LOSS = 0.03
_FIRST_FAILURE_PAUSE = 0.08
_LONGEST_PAUSE = 2.0

# So many of those who have waited longest keep trying. With fewer, the store would often be idle.
_CONTENDERS = 5
# About the time of one swap on a nearby store.
_PAUSE_PER_WRITER_AHEAD = 0.08
_LONGEST_STAND_BACK = 0.6
# The state's count is untrusted, so a writer that this many have overtaken stands back no more.
MAX_OVERTAKEN = 200


def pause_after_conflict(earlier_losses: int) -> float:
    """The seconds to wait after another writer's swap came first."""
    overload = max(earlier_losses - _OVERLOAD_LOSSES, 0) * _OVERLOAD_PAUSE_PER_LOSS
    return min(_CONFLICT_PAUSE + overload, _LONGEST_PAUSE)


def pause_after_failure(earlier_failures: int) -> float:
    """The seconds to wait after a swap that went unanswered, or was refused though the state has not changed."""
    return delay(earlier_failures, _FIRST_FAILURE_PAUSE, _LONGEST_PAUSE)


def pause_for_turn(overtaken: int, last_winner_overtaken: int) -> float:
    """The seconds for which a writer should stand back before it looks at the state again. 0 if it is its turn."""
    writers_ahead = min(last_winner_overtaken, MAX_OVERTAKEN) - overtaken - _CONTENDERS
    return min(max(writers_ahead, 0) * _PAUSE_PER_WRITER_AHEAD, _LONGEST_STAND_BACK)
