"""Folding the log: copying the entries that gc trims into a few `history` objects, called folds.

A folded entry keeps no chain alive. It lets `log` and `watch` reach back a year at the cost of a few objects.
"""

from collections.abc import Iterator
from typing import NamedTuple

from packchain.chains.state.log import folds_of, history, unfold
from packchain.chains.state.records import Records
from packchain.chains.state.transaction import Transaction
from packchain.formats.log import FOLDED_SWAP_DIGITS, Fold, LogRecord, encode_history
from packchain.formats.state import State
from packchain.operations.refs.ancestry import forced_refs
from packchain.text import DAY

KEPT_SECONDS = 366 * DAY
# Each run adds to the newest fold by rewriting it, until it is this old or holds this many entries and ref changes.
OPEN_SECONDS = 92 * DAY
FOLD_ITEMS = 20_000


class Folding(NamedTuple):
    """What becomes of the folds in one run of gc."""

    kept: tuple[Fold, ...]
    """The folds that stay as they are."""
    entries: list[LogRecord]
    """The entries to write into new folds after those, oldest first."""
    opened: int = 0
    """When the new folds count as begun. It is earlier than now if they replace the newest fold."""


def plan_folding(records: Records, state: State, floor: int, now: int) -> Folding:
    """Plan the folds for a run that raises the log's floor to `floor`."""
    folds = folds_of(records, state)
    if floor == state.floor:
        return Folding(folds, [])
    trimmed = _entries_to_fold(records, state, folds, floor)
    folds = _without_expired(folds, trimmed, now)
    if trimmed and folds and 0 <= now - folds[-1].opened < OPEN_SECONDS:
        earlier = unfold(records, folds[-1])
        if sum(_item_count(entry) for entry in earlier) < FOLD_ITEMS:
            return Folding(folds[:-1], list(reversed(trimmed + earlier)), opened=folds[-1].opened)
    return Folding(folds, list(reversed(trimmed)), opened=now)


def write_folds(transaction: Transaction, folding: Folding, now: int) -> list[Fold]:
    """Write the new folds, and return all that the next checkpoint lists, oldest first."""
    folds = list(folding.kept)
    for batch in _batches(folding.entries):
        id = transaction.put("history", encode_history(reversed(batch), transaction.session.new_id()))
        latest_time = max(entry.time for entry in batch)
        folds.append(Fold(id, last=batch[-1].sequence, opened=folding.opened, time=max(now, latest_time)))
    return folds


def _entries_to_fold(records: Records, state: State, folds: tuple[Fold, ...], floor: int) -> list[LogRecord]:
    """The entries below the floor that no fold has yet, newest first."""
    trimmed = []
    for entry in history(records, state):
        if folds and entry.sequence <= folds[-1].last:
            break
        if entry.sequence < floor:
            trimmed.append(_shortened(records, entry))
    return trimmed


def _without_expired(folds: tuple[Fold, ...], trimmed: list[LogRecord], now: int) -> tuple[Fold, ...]:
    """The folds that are less than a year old.

    This clock may be wrong, so that of a trimmed entry must agree that the year has passed. A compaction's entry
    does not count, since it may have been dated by this same clock.
    """
    latest_change = max((entry.time for entry in trimmed if entry.action != "compact"), default=0)
    today = min(now, latest_change)
    return tuple(fold for fold in folds if fold.time >= today - KEPT_SECONDS)


def _shortened(records: Records, entry: LogRecord) -> LogRecord:
    """The entry as a fold stores it, without the parts that only a rebuild or a retry needs."""
    moves = {name: change for name, change in entry.changes.items() if change.changes_id}
    return entry._replace(
        changes=moves,
        forced=forced_refs(records, entry),
        previous=None,
        first=None,
        swap=entry.swap[:FOLDED_SWAP_DIGITS],
    )


def _item_count(entry: LogRecord) -> int:
    """The measure of an entry's size: one for itself, and one for each ref that it changes."""
    return 1 + len(entry.changes)


def _batches(entries: list[LogRecord]) -> Iterator[list[LogRecord]]:
    """Divide the entries among folds. One may grow to twice `FOLD_ITEMS`, since an open fold is added to."""
    batch: list[LogRecord] = []
    items = 0
    for entry in entries:
        if batch and items + _item_count(entry) > 2 * FOLD_ITEMS:
            yield batch
            batch = []
            items = 0
        batch.append(entry)
        items += _item_count(entry)
    if batch:
        yield batch
