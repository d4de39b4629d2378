"""`gitwal log`: who changed which ref, and what can still be restored."""

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import islice

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.locator import Locator
from packchain.chains.state.former_chains import former_chains, still_stored
from packchain.chains.state.log import history
from packchain.chains.state.session import MAX_STARTS, Session, Snapshot
from packchain.errors import InvalidInput, ObjectMissing
from packchain.formats.log import LogRecord
from packchain.formats.state import Ref, State
from packchain.reports import LogEntry, RefChange, moment

from .ancestry import forced_refs
from .names import as_on_remote, logged_ref


def read_log(
    session: Session,
    ref: str | None = None,
    *,
    limit: int | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
) -> list[LogEntry]:
    """The entries of the log, newest first. With `ref`, only those that moved that ref."""
    if limit is not None and limit < 0:
        raise InvalidInput(f"{limit} is no number of entries; give 0 or more")
    most = None if limit is None else min(limit, sys.maxsize)
    earliest = since.timestamp() if since else -math.inf
    latest = until.timestamp() if until else math.inf

    def read(snapshot: Snapshot) -> list[LogEntry]:
        """Read the log as of one state. This runs again if gc takes an entry meanwhile."""
        state = snapshot.state
        log: Iterable[LogRecord] = read_history(session, state)
        name = None
        if ref is not None:
            log = list(log)
            name = logged_name(state, log, ref, session.alias)
        # No entry ends the search by its time, since any may be from a wrong clock.
        in_time = (only_moves(entry, name) for entry in log if earliest <= entry.time <= latest)
        matching = (entry for entry in in_time if entry.changes or name is None)
        shown = list(islice(matching, most))

        # Entries from the floor on keep their chains alive. Gc may have deleted those of older ones.
        trimmed = [entry for entry in shown if entry.sequence < state.floor]
        old_values = {change.old for entry in trimmed for change in entry.changes.values() if change.old}
        deleted = deleted_values(session, state, old_values)
        return [describe(entry, forced_refs(session.records, entry), deleted) for entry in shown]

    return session.reading(read)


def read_history(session: Session, state: State) -> Iterator[LogRecord]:
    """The state's log, newest first, without the gaps that a gc leaves which runs during the walk.

    Such a gc has only moved the entries to a new fold. This then raises `ObjectMissing`, on which `Session.reading`
    starts again from the newer state.
    """

    def check_gap() -> None:
        if state.checkpoint and session.has_swept_since(state):
            raise ObjectMissing(state.checkpoint)

    expected = state.sequence
    for entry in history(session.records, state):
        if entry.sequence != expected:
            check_gap()
        yield entry
        expected = entry.sequence - 1
    if expected > 0:
        check_gap()


def logged_name(state: State, log: Sequence[LogRecord], ref: str, alias: str) -> str:
    """The full name of a ref, given as a user would type it, that the remote has or once had."""
    known = {*state.refs, *(name for entry in log for name in entry.changes)}
    ref = as_on_remote(ref, known, alias)
    if ref == "HEAD" and state.policy.head:
        ref = state.policy.head
    return logged_ref(ref, known)


def only_moves(entry: LogRecord, only: str | None) -> LogRecord:
    """The entry without the refs that kept their ids, as in a compaction. With `only`, without any other ref too."""
    moves = {name: change for name, change in entry.changes.items() if change.changes_id and only in (None, name)}
    return entry._replace(changes=moves)


def deleted_values(session: Session, state: State, values: set[Ref]) -> set[Ref]:
    """Those of some former values of refs that no stored chain holds any more, not even one in the garbage."""
    deleted = values - _held_by(session, state.chains(), values)
    if not deleted:
        return deleted
    for _ in range(MAX_STARTS):
        chains = [*still_stored(session, sorted(ref.chain for ref in deleted)), *former_chains(session, state)]
        # A sweep that began earlier may delete one of these chains meanwhile, within the same epoch.
        with suppress(ObjectMissing):
            return deleted - _held_by(session, chains, deleted)
    return deleted


def describe(entry: LogRecord, forced: Sequence[str], deleted: set[Ref]) -> LogEntry:
    """A stored entry as the library reports it. `deleted` are the former values that cannot be restored."""
    changes = [
        RefChange(ref=name, old=old.id if old else None, new=new.id if new else None)
        for name, (old, new) in entry.changes.items()
    ]
    return LogEntry(
        sequence=entry.sequence,
        time=moment(entry.time),
        who=entry.who,
        action=entry.action,
        changes=tuple(changes),
        forced=tuple(name for name in forced if name in entry.changes),
        restorable=tuple(name for name, change in entry.changes.items() if change.old and change.old not in deleted),
        push_options=entry.options,
        head=entry.policy.head,
        protected=entry.policy.protected,
        quota=entry.policy.quota,
        retention=entry.policy.retention,
        member=entry.member,
    )


def _held_by(session: Session, chains: Sequence[str], values: set[Ref]) -> set[Ref]:
    locations = Locator(session.records, Catalog(session.records, chains)).locate({ref.id for ref in values})
    return {ref for ref in values if ref.id in locations}
