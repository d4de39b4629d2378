"""A change that is yet to be swapped in, and the log entry that records it."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from packchain.formats.log import LogRecord, changes_between
from packchain.formats.state import State
from packchain.stores.keys.data_key import Keyring

from .session import Session

Result = TypeVar("Result")


class Proposal(NamedTuple, Generic[Result]):
    """What a `propose` function makes of a state."""

    state: State | None
    """The state to swap in. None where there is nothing to change."""
    result: Result
    """What `commit` returns if this proposal is the one that lands."""
    forced: tuple[str, ...] = ()
    """The refs whose update is no fast-forward, for the log entry."""
    keyring: Keyring | None = None
    """The keyring that is to replace the present one."""
    member: str | None = None
    """Whom that keyring adds or removes, for the log entry."""


def log_entry(
    session: Session, before: State, proposal: Proposal[Result], action: str, options: Sequence[str]
) -> LogRecord | None:
    """The entry for a proposal by the session's user, or None if it changes no ref, setting or member."""
    after = proposal.state
    if after is None:
        return None
    changes = changes_between(before, after)
    if not changes and after.policy == before.policy and not proposal.member:
        return None
    return LogRecord(
        remote=after.remote,
        sequence=before.sequence + 1,
        revision=after.revision,
        swap=after.swap_at(after.revision) or "",
        previous=before.log,
        time=int(session.world.now()),
        who=session.settings.who,
        action=action,
        options=tuple(options),
        changes=changes,
        policy=after.policy,
        forced=proposal.forced,
        member=proposal.member,
    )
