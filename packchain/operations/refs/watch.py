"""`gitwal watch`: the log's new entries, in order and at least once."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from packchain.chains.state.log import history
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import InvalidInput, RefNotFound, Refused, StoreUnavailable, warn
from packchain.formats.log import FOLDED_SWAP_DIGITS, LogRecord
from packchain.reports import LogEntry
from packchain.system import replace_file, sync_file
from packchain.text import printable

from .ancestry import forced_refs
from .log import describe, only_moves


class _Position(NamedTuple):
    remote: str
    sequence: int
    swap: str


class Watcher:
    def __init__(self, session: Session, cursor: str | None, accept_gap: bool) -> None:
        self._session = session
        self._cursor = cursor
        self._accept_gap = accept_gap
        self._position = _load(cursor) if cursor else None

    def follow(self, interval: float | None) -> Iterator[LogEntry]:
        """An entry counts as delivered when the next is asked for. Without an interval, look once."""
        while True:
            try:
                yield from self._poll()
            except StoreUnavailable as error:
                if interval is None:
                    raise
                warn(str(error))
            if interval is None:
                return
            self._session.world.sleep(interval)

    def _poll(self) -> Iterator[LogEntry]:
        for entry in self._session.reading(self._news):
            if entry.action != "compact":
                yield describe(only_moves(entry, None), forced_refs(self._session.records, entry), set())
            self._move_to(_Position(entry.remote, entry.sequence, entry.swap))

    def _news(self, snapshot: Snapshot) -> list[LogRecord]:
        """Oldest first. The newest entry stays in memory, so an idle poll reads the state alone."""
        state, at = snapshot.state, self._position
        if (
            at
            and (at.remote, at.sequence) == (state.remote, state.sequence)
            and any(swap.startswith(at.swap) for swap in state.swaps)
        ):
            return []
        log = history(self._session.records, state)
        known = list(_down_to(log, at.sequence if at else state.sequence))
        now = _Position(state.remote, state.sequence, known[0].swap if known else "")
        if at is None:
            self._move_to(now)
            return []
        theirs = (entry.swap for entry in known if entry.sequence == at.sequence)
        is_other = any(swap[:FOLDED_SWAP_DIGITS] != at.swap[:FOLDED_SWAP_DIGITS] for swap in theirs)
        if at.remote != state.remote or at.sequence > state.sequence or is_other:
            self._report(Refused, "the remote was rolled back or replaced, which leaves a gap after the cursor")
            self._move_to(now)
            return []
        news = [entry for entry in reversed(known) if entry.sequence > at.sequence]
        if lost := state.sequence - at.sequence - len(news):
            self._report(RefNotFound, f"the log has a gap: {lost:,} of the entries after {at.sequence} are gone")
        return news

    def _report(self, kind: type[Refused | RefNotFound], problem: str) -> None:
        if not self._accept_gap:
            raise kind(f"{problem}; catch up by hand, then run once with --accept-gap")
        warn(problem)

    def _move_to(self, position: _Position) -> None:
        self._position = position
        if self._cursor:
            with open(f"{self._cursor}.new", "w") as file:
                json.dump(position._asdict(), file)
                file.flush()
                sync_file(file.fileno())
            replace_file(file.name, self._cursor)


def _down_to(log: Iterator[LogRecord], sequence: int) -> Iterator[LogRecord]:
    for entry in log:
        yield entry
        if entry.sequence <= sequence:
            return


def _load(path: str) -> _Position | None:
    try:
        with open(path, "rb") as file:
            position = _Position(**json.loads(file.read(4096)))
        if list(map(type, position)) == [str, int, str]:
            return position
    except FileNotFoundError:
        return None
    except (ValueError, TypeError, RecursionError):
        pass
    raise InvalidInput(
        f"{printable(path)} is not a cursor of `gitwal watch`; name another file, or delete it to start from now"
    )
