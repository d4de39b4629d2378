"""`gitwal log`."""

from collections.abc import Sequence

from packchain.chains.state.log import entries
from packchain.chains.state.session import Session, Snapshot
from packchain.formats.log import LogRecord
from packchain.formats.state import State
from packchain.reports import LogEntry, RefChange, moment

from .names import logged_ref


def read_log(session: Session, ref: str | None = None) -> list[LogEntry]:
    """Newest first."""

    def read(snapshot: Snapshot) -> list[LogEntry]:
        log = [entry for _, entry in entries(session.records, snapshot.state)]
        if ref is None:
            return [_describe(entry, None) for entry in log]
        name = logged_name(snapshot.state, log, ref)
        return [described for entry in log if (described := _describe(entry, name)).changes]

    return session.reading(read)


def logged_name(state: State, log: Sequence[LogRecord], ref: str) -> str:
    known = {*state.refs, *(name for entry in log for name in entry.changes)}
    return logged_ref((ref == "HEAD" and state.policy.head) or ref, known)


def _describe(entry: LogRecord, only: str | None) -> LogEntry:
    changes = tuple(
        RefChange(ref=name, old=old.id if old else None, new=new.id if new else None)
        for name, (old, new) in entry.changes.items()
        if entry.changes[name].moves and only in (None, name)
    )
    return LogEntry(
        sequence=entry.sequence,
        time=moment(entry.time),
        who=entry.who,
        action=entry.action,
        changes=changes,
        push_options=entry.options,
        head=entry.policy.head,
        protected=entry.policy.protected,
        quota=entry.policy.quota,
    )
