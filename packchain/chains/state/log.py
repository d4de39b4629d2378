"""Reading the log."""

from collections.abc import Iterator
from contextlib import suppress

from packchain.errors import ObjectDamaged, ObjectMissing
from packchain.formats.log import Checkpoint, LogRecord, decode_entry, encode_checkpoint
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


def checkpoint_of(state: State, nonce: str) -> bytes:
    """The nonce makes the checkpoint a new object, which no dead list can name."""
    return encode_checkpoint(
        Checkpoint(state.remote, state.sequence, state.revision, nonce, state.log, state.refs, state.policy)
    )


def entry_at(records: Records, state: State, sequence: int) -> LogRecord | None:
    """None once the collector has trimmed it."""
    with suppress(ObjectMissing):
        return next((entry for _, entry in entries(records, state) if entry.sequence == sequence), None)
    return None
