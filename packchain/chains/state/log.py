"""Reading the log."""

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
    id, sequence = state.log, state.sequence
    while id:
        entry = records.get(id, decode_entry)
        if entry.sequence != sequence:
            raise ObjectDamaged(id, f"is not the log's entry {sequence}")
        yield id, entry
        sequence -= 1
        id = entry.previous if sequence >= state.floor else None


def live_entries(records: Records, state: State) -> Iterator[LogRecord]:
    """Those that keep their chains alive."""
    return (entry for _, entry in entries(records, state) if entry.sequence >= state.floor)


def history(records: Records, state: State) -> Iterator[LogRecord]:
    """All that is still known, newest first: the retained entries, then the trimmed ones. Those may have gaps."""
    id, sequence = None, state.sequence
    for _, entry in entries(records, state):
        yield entry
        id, sequence = entry.previous, entry.sequence - 1
    folds = folds_of(records, state)
    with suppress(ObjectMissing):  # What release 1.0.0 trims is not folded, but stays until the next sweep.
        while id and sequence > (folds[-1].last if folds else 0):
            if (entry := records.get(id, decode_entry)).sequence != sequence:
                break
            yield entry
            id, sequence = entry.previous, sequence - 1
    for fold in reversed(folds):
        for entry in unfold(records, fold):
            if entry.sequence <= sequence:
                yield entry
                sequence = entry.sequence - 1


def folds_of(records: Records, state: State) -> tuple[Fold, ...]:
    return records.get(state.checkpoint, _decode_folds) if state.checkpoint else ()


def unfold(records: Records, fold: Fold) -> list[LogRecord]:
    with suppress(ObjectDamaged):
        return records.get(fold.id, decode_history)
    return []


def _decode_folds(frame: Frame) -> tuple[Fold, ...]:
    return decode_checkpoint(frame).history


def checkpoint_of(state: State, nonce: str, folds: Sequence[Fold]) -> bytes:
    """The nonce makes the checkpoint a new object, which no dead list can name."""
    return encode_checkpoint(
        Checkpoint(
            state.remote, state.sequence, state.revision, nonce, state.log, state.refs, state.policy, tuple(folds)
        )
    )


def entry_at(records: Records, state: State, sequence: int) -> LogRecord | None:
    """None once the collector has trimmed it."""
    with suppress(ObjectMissing):
        return next((entry for _, entry in entries(records, state) if entry.sequence == sequence), None)
    return None
