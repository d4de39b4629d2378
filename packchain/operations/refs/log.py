"""`gitwal log`."""

import math
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import islice

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.locator import Locator
from packchain.chains.state.former_chains import former_chains, still_stored
from packchain.chains.state.log import history
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import InvalidInput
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
    """Newest first."""
    if limit is not None and limit < 0:
        raise InvalidInput(f"{limit} is no number of entries; give 0 or more")
    first, last = since.timestamp() if since else -math.inf, until.timestamp() if until else math.inf

    def read(snapshot: Snapshot) -> list[LogEntry]:
        state = snapshot.state
        log: Iterable[LogRecord] = history(session.records, state)
        name = None
        if ref is not None:
            log = list(log)
            name = logged_name(state, log, ref, session.alias)
        # No entry ends the search by its time, since any may be from a wrong clock.
        moves = (only_moves(entry, name) for entry in log if first <= entry.time <= last)
        shown = list(
            islice((entry for entry in moves if entry.changes or name is None), limit and min(limit, sys.maxsize))
        )
        gone = _gone(
            session,
            state,
            {old for entry in shown if entry.sequence < state.floor for old, _ in entry.changes.values() if old},
        )
        return [describe(entry, forced_refs(session.records, entry), gone) for entry in shown]

    return session.reading(read)


def logged_name(state: State, log: Sequence[LogRecord], ref: str, alias: str) -> str:
    known = {*state.refs, *(name for entry in log for name in entry.changes)}
    ref = as_on_remote(ref, known, alias)
    return logged_ref((ref == "HEAD" and state.policy.head) or ref, known)


def only_moves(entry: LogRecord, only: str | None) -> LogRecord:
    return entry._replace(
        changes={name: change for name, change in entry.changes.items() if change.moves and only in (None, name)}
    )


def _gone(session: Session, state: State, values: set[Ref]) -> set[Ref]:
    """Those that no stored chain holds any more."""
    gone = values - _held(session, state.chains(), values)
    if gone:
        chains = [*still_stored(session, sorted(ref.chain for ref in gone)), *former_chains(session, state)]
        gone -= _held(session, chains, gone)
    return gone


def _held(session: Session, chains: Sequence[str], values: set[Ref]) -> set[Ref]:
    places = Locator(session.records, Catalog(session.records, chains)).locate({ref.id for ref in values})
    return {ref for ref in values if ref.id in places}


def describe(entry: LogRecord, forced: Sequence[str], gone: set[Ref]) -> LogEntry:
    return LogEntry(
        sequence=entry.sequence,
        time=moment(entry.time),
        who=entry.who,
        action=entry.action,
        changes=tuple(
            RefChange(ref=name, old=old.id if old else None, new=new.id if new else None)
            for name, (old, new) in entry.changes.items()
        ),
        forced=tuple(name for name in forced if name in entry.changes),
        restorable=tuple(name for name, (old, _) in entry.changes.items() if old and old not in gone),
        push_options=entry.options,
        head=entry.policy.head,
        protected=entry.policy.protected,
        quota=entry.policy.quota,
        retention=entry.policy.retention,
    )
