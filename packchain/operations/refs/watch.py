"""`gitwal watch`: the log's new entries, in order and at least once."""

import json
import os
from collections.abc import Iterator
from typing import NamedTuple

from packchain.chains.state.log import history
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import InvalidInput, ObjectMissing, RefNotFound, Refused, StoreUnavailable, warn
from packchain.formats.log import FOLDED_SWAP_DIGITS, LogRecord
from packchain.formats.state import State
from packchain.reports import LogEntry
from packchain.system import replace_file, sync_file
from packchain.text import printable

from .ancestry import forced_refs
from .log import describe, only_moves

_MAX_CURSOR_BYTES = 4096


class _Position(NamedTuple):
    """The last entry that was delivered. A cursor file holds this as JSON."""

    remote: str
    sequence: int
    swap: str
    """The entry's swap id or the start of it, which tells it from another entry of that sequence after a rollback."""


class Watcher:
    """Follows a remote's log from the position in a cursor file, or from now if there is none."""

    def __init__(self, session: Session, cursor: str | None, accept_gap: bool) -> None:
        self._session = session
        self._cursor = cursor
        self._accept_gap = accept_gap
        self._position = _load_cursor(cursor) if cursor else None

    def follow(self, interval: float | None) -> Iterator[LogEntry]:
        """Yield each new entry, polling every `interval` seconds, or once if that is None.

        An entry counts as delivered, and the cursor moves past it, when the next is asked for.
        """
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
        for entry in self._session.reading(self._new_entries):
            if entry.action != "compact":
                yield describe(only_moves(entry, None), forced_refs(self._session.records, entry), set())
            self._move_to(_Position(entry.remote, entry.sequence, entry.swap))

    def _new_entries(self, snapshot: Snapshot) -> list[LogRecord]:
        """The entries after the position, oldest first. If there are none, the state alone usually shows that."""
        state = snapshot.state
        position = self._position
        if position and _is_at_newest(position, state):
            return []
        oldest = position.sequence if position else state.sequence
        log = list(_down_to(history(self._session.records, state), oldest))
        newest = _Position(state.remote, state.sequence, log[0].swap if log else "")
        if position is None:
            self._move_to(newest)
            return []
        if _was_rolled_back(position, state, log):
            self._report(Refused, "the remote was rolled back or replaced, which leaves a gap after the cursor")
            self._move_to(newest)
            return []

        new = [entry for entry in reversed(log) if entry.sequence > position.sequence]
        lost = state.sequence - position.sequence - len(new)
        if lost and state.checkpoint and self._session.has_swept_since(state):
            # Gc may only have moved them to a new fold. This makes `reading` start again from the newer state.
            raise ObjectMissing(state.checkpoint)
        if lost:
            self._report(RefNotFound, f"the log has a gap: {lost:,} of the entries after {position.sequence} are gone")
        return new

    def _report(self, kind: type[Refused | RefNotFound], problem: str) -> None:
        """Raise an error of that kind for a gap, or only warn if gaps are accepted."""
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


def _is_at_newest(position: _Position, state: State) -> bool:
    if position.remote != state.remote or position.sequence != state.sequence:
        return False
    return any(swap.startswith(position.swap) for swap in state.swaps)


def _was_rolled_back(position: _Position, state: State, log: list[LogRecord]) -> bool:
    """Whether the entry at the position is not part of this state's history."""
    if position.remote != state.remote or position.sequence > state.sequence:
        return True
    for entry in log:
        if entry.sequence == position.sequence:
            return entry.swap[:FOLDED_SWAP_DIGITS] != position.swap[:FOLDED_SWAP_DIGITS]
    return False


def _down_to(log: Iterator[LogRecord], sequence: int) -> Iterator[LogRecord]:
    """The entries up to and including the first that is at or below the sequence. No later one is read."""
    for entry in log:
        yield entry
        if entry.sequence <= sequence:
            return


def _load_cursor(path: str) -> _Position | None:
    """The position in a cursor file, or None if there is no such file yet."""
    try:
        with open(path, "rb") as file:
            position = _Position(**json.loads(file.read(_MAX_CURSOR_BYTES)))
        if [type(value) for value in position] == [str, int, str]:
            return position
    except FileNotFoundError:
        if not os.path.isdir(os.path.dirname(path) or os.curdir):
            raise InvalidInput(f"the folder of the cursor {printable(path)} does not exist; create it") from None
        return None
    except (ValueError, TypeError, RecursionError):
        pass
    raise InvalidInput(
        f"{printable(path)} is not a cursor of `gitwal watch`; name another file, or a new one to start from now"
    )
