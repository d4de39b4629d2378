"""Reading the log, which is the remote's reflog.

Each entry links to the one before. Those from the state's *floor* up are retained, and keep their chains alive.
Gc trims the older ones, and copies them into *folds*, which the checkpoint lists.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from packchain.errors import ObjectDamaged, ObjectMissing
from packchain.formats.frame import Frame
from packchain.formats.log import (
    Checkpoint,
    Fold,
    LogRecord,
    decode_checkpoint,
    decode_entry,
    decode_history,
    encode_checkpoint,
)
from packchain.formats.state import State

from .records import Records


def entries(records: Records, state: State) -> Iterator[tuple[str, LogRecord]]:
    """The retained entries with their content ids, newest first. The newest is kept even below the floor."""
    id = state.log
    sequence = state.sequence
    while id:
        entry = records.get(id, decode_entry)
        if entry.sequence != sequence:
            raise ObjectDamaged(id, f"is not the log's entry {sequence}")
        yield id, entry
        sequence -= 1
        id = entry.previous if sequence >= state.floor else None


def live_entries(records: Records, state: State) -> Iterator[LogRecord]:
    """The entries that keep their chains alive, newest first."""
    return (entry for _, entry in entries(records, state) if entry.sequence >= state.floor)


def history(records: Records, state: State) -> Iterator[LogRecord]:
    """Every entry that can still be read, newest first: the retained ones, and then the trimmed ones.

    The trimmed ones may have gaps. Gc also leaves one if it rewrites a fold during the walk, so a caller to whom
    a gap matters asks `Session.has_swept_since` before believing it.
    """
    next_id = None
    next_sequence = state.sequence
    for _, entry in entries(records, state):
        yield entry
        next_id = entry.previous
        next_sequence = entry.sequence - 1

    # What release 1.0.0 trims is not folded, but it can be read until the next sweep.
    folds = folds_of(records, state)
    last_folded = folds[-1].last if folds else 0
    with suppress(ObjectMissing):
        while next_id and next_sequence > last_folded:
            entry = records.get(next_id, decode_entry)
            if entry.sequence != next_sequence:
                break
            yield entry
            next_id = entry.previous
            next_sequence -= 1

    for fold in reversed(folds):
        for entry in unfold(records, fold):
            if entry.sequence <= next_sequence:
                yield entry
                next_sequence = entry.sequence - 1


def folds_of(records: Records, state: State) -> tuple[Fold, ...]:
    """The folds that the state's checkpoint lists, oldest first."""
    return records.get(state.checkpoint, _decode_folds) if state.checkpoint else ()


def unfold(records: Records, fold: Fold) -> list[LogRecord]:
    """The entries of a fold, newest first. A fold that is damaged or gone has none."""
    with suppress(ObjectDamaged):
        return records.get(fold.id, decode_history)
    return []


def _decode_folds(frame: Frame) -> tuple[Fold, ...]:
    return decode_checkpoint(frame).history


def checkpoint_of(state: State, nonce: str, folds: Sequence[Fold]) -> bytes:
    """Encode a checkpoint of the state. The nonce makes it a new object, which no dead list can name."""
    return encode_checkpoint(
        Checkpoint(
            state.remote, state.sequence, state.revision, nonce, state.log, state.refs, state.policy, tuple(folds)
        )
    )


def entry_at(records: Records, state: State, sequence: int) -> LogRecord | None:
    """The retained entry with that sequence, or None if gc has trimmed it."""
    with suppress(ObjectMissing):
        for _, entry in entries(records, state):
            if entry.sequence == sequence:
                return entry
    return None
