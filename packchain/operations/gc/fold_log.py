"""Folding the entries that gc trims into a few objects, so that the log reaches back a year."""

from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from packchain.chains.state.log import folds_of, history, unfold
from packchain.chains.state.records import Records
from packchain.chains.state.transaction import Transaction
from packchain.formats.log import FOLDED_SWAP_DIGITS, Fold, LogRecord, encode_history
from packchain.formats.state import State
from packchain.operations.refs.ancestry import forced_refs
from packchain.text import DAY

KEPT_SECONDS = 366 * DAY
# Each run rewrites the newest fold, until it is this old or holds this many entries and changes.
OPEN_SECONDS = 92 * DAY
FOLD_ITEMS = 20_000


class Folding(NamedTuple):
    kept: tuple[Fold, ...]
    entries: list[LogRecord]
    """To be written after those, oldest first."""
    opened: int = 0


def plan_folding(records: Records, state: State, floor: int, now: int) -> Folding:
    folds = folds_of(records, state)
    if floor == state.floor:
        return Folding(folds, [])
    unfolded = takewhile(lambda entry: not folds or entry.sequence > folds[-1].last, history(records, state))
    trimmed = [_brief(records, entry) for entry in unfolded if entry.sequence < floor]
    # Two clocks must agree that a year has passed, and a compaction may have run on this one.
    today = min(now, max((entry.time for entry in trimmed if entry.action != "compact"), default=0))
    folds = tuple(fold for fold in folds if fold.time >= today - KEPT_SECONDS)
    if trimmed and folds and 0 <= now - folds[-1].opened < OPEN_SECONDS:
        earlier = unfold(records, folds[-1])
        if sum(map(_items, earlier)) < FOLD_ITEMS:
            return Folding(folds[:-1], [*trimmed, *earlier][::-1], folds[-1].opened)
    return Folding(folds, trimmed[::-1], now)


def write_folds(transaction: Transaction, folding: Folding, now: int) -> list[Fold]:
    folds = list(folding.kept)
    for batch in _batches(folding.entries):
        id = transaction.put("history", encode_history(reversed(batch), transaction.session.new_id()))
        folds.append(Fold(id, batch[-1].sequence, folding.opened, max(now, *(entry.time for entry in batch))))
    return folds


def _brief(records: Records, entry: LogRecord) -> LogRecord:
    """Without what only a rebuild or a retry has a use for."""
    moves = {name: change for name, change in entry.changes.items() if change.moves}
    return entry._replace(
        changes=moves, forced=forced_refs(records, entry), previous=None, swap=entry.swap[:FOLDED_SWAP_DIGITS]
    )


def _items(entry: LogRecord) -> int:
    return 1 + len(entry.changes)


def _batches(entries: list[LogRecord]) -> Iterator[list[LogRecord]]:
    batch: list[LogRecord] = []
    items = 0
    for entry in entries:
        if batch and items + _items(entry) > 2 * FOLD_ITEMS:
            yield batch
            batch, items = [], 0
        batch.append(entry)
        items += _items(entry)
    if batch:
        yield batch
