"""Activity: the remote's log, beside what it stores and what upkeep is due."""

from typing import NamedTuple

from packchain.errors import RemoteDamaged
from packchain.formats.state import State
from packchain.gateway.exchange import Reply
from packchain.operations.refs.log import read_log
from packchain.reports import LogEntry, RefChange, Status
from packchain.tasks import Task

from .. import limits
from ..page import RemotePage, Slice


class Change(NamedTuple):
    """What one log entry did to one ref."""

    ref: str
    old: str | None
    new: str | None
    current: str | None
    """The ref's id today."""
    kind: str
    """`created`, `updated`, `forced` or `deleted`."""
    is_restorable: bool

    @property
    def drops_commits(self) -> bool:
        return self.kind in ("forced", "deleted")


class Event(NamedTuple):
    """A log entry, with as many of its changes as are shown. Those that drop commits come first."""

    entry: LogEntry
    changes: list[Change]


class Share(NamedTuple):
    """One part of the chart of what is stored."""

    kind: str
    """`live`, `now` for what gc can reclaim at once, or `later`."""
    bytes: int
    start: float
    """Where its bar starts. This and `width` are in percent."""
    width: float


def activity(page: RemotePage) -> Reply:
    """Show the log and the status. If damage hides one of them, the other still helps to mend it."""
    survey = Task(page.engine.status)
    page.context.held.callback(survey.wait, None)  # The remote must stay open for as long as this runs.
    events = None
    status = None
    try:
        events = None if page.is_bundles else _read_events(page)
    except RemoteDamaged as error:
        page.context.request.note_failure(error)
    try:
        status = survey.result()
    except RemoteDamaged as error:
        page.context.request.note_failure(error)
    return page.render("activity.html", events=events, status=status, shares=_shares(status) if status else [])


def _read_events(page: RemotePage) -> Slice[Event]:
    per_page = limits.LOG_ENTRIES_PER_PAGE
    entries = page.slice_of(read_log(page.engine.session, limit=page.number * per_page + 1), per_page)
    return Slice([_event(entry, page.state) for entry in entries.items], entries.number, entries.has_more)


def _event(entry: LogEntry, state: State) -> Event:
    forced = set(entry.forced)
    restorable = set(entry.restorable)
    changes = []
    for change in entry.changes:
        ref = state.refs.get(change.ref)
        current = ref.id if ref else None
        kind = _kind_of(change, forced)
        changes.append(Change(change.ref, change.old, change.new, current, kind, change.ref in restorable))
    changes.sort(key=lambda change: not change.drops_commits)
    return Event(entry, changes[: limits.MAX_CHANGES_PER_LOG_ENTRY])


def _kind_of(change: RefChange, forced: set[str]) -> str:
    if change.new is None:
        return "deleted"
    if change.old is None:
        return "created"
    return "forced" if change.ref in forced else "updated"


def _shares(status: Status) -> list[Share]:
    """Divide up what is stored. Empty if the store cannot list its objects."""
    if status.stored is None:
        return []
    garbage = status.garbage
    if garbage is None:  # Bundles leave none, and a replica's is its source's to measure.
        sizes = {"live": status.stored.bytes}
    else:
        later = garbage.waiting.bytes + garbage.marked.bytes
        sizes = {"live": garbage.live.bytes, "later": later, "now": garbage.swept.bytes}

    total = sum(sizes.values()) or 1
    shares = []
    start = 0.0
    for kind, size in sizes.items():
        width = 100 * size / total
        shares.append(Share(kind, size, start, width))
        start += width
    return shares
