"""Log entries, and what stands in for those that were trimmed: a checkpoint, and folds of many entries each."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from . import fields
from .fields import Fields
from .frame import Frame, to_json
from .state import (
    Policy,
    Ref,
    State,
    check_id_lengths,
    parse_policy,
    parse_ref,
    parse_refs,
    policy_document,
    ref_document,
)

# Enough to tell an entry from one that a rollback has put in its place.
FOLDED_SWAP_DIGITS = 6


class Change(NamedTuple):
    old: Ref | None
    new: Ref | None

    @property
    def moves(self) -> bool:
        """False where only the chain changed, as in a compaction."""
        return (self.old and self.old.id) != (self.new and self.new.id)


class LogRecord(NamedTuple):
    remote: str
    sequence: int
    revision: int
    swap: str
    previous: str | None
    time: int
    who: str
    action: str
    options: tuple[str, ...]
    changes: Mapping[str, Change]
    policy: Policy
    """As it was after the entry."""
    forced: tuple[str, ...] | None = None
    """The refs that a push did not move forward. None where release 1.0.0 wrote the entry."""

    def refs(self) -> list[Ref]:
        return [ref for change in self.changes.values() for ref in change if ref]


class Fold(NamedTuple):
    """A `history` object: consecutive entries that no longer keep anything alive."""

    id: str
    last: int
    """The sequence of its newest entry."""
    opened: int
    time: int
    """When the collector began it, and the latest time that it or an entry gave."""


class Checkpoint(NamedTuple):
    """The refs and settings as of one entry."""

    remote: str
    sequence: int
    revision: int
    nonce: str
    entry: str | None
    refs: Mapping[str, Ref]
    policy: Policy
    history: tuple[Fold, ...] = ()
    """Oldest first. Release 1.0.0 takes these objects for garbage, so any may be gone."""


def changes_between(before: State, after: State) -> dict[str, Change]:
    names = {name for name, _ in before.refs.items() ^ after.refs.items()}
    return {name: Change(before.refs.get(name), after.refs.get(name)) for name in sorted(names)}


def encode_entry(entry: LogRecord) -> bytes:
    return to_json(_entry_document(entry))


def decode_entry(frame: Frame) -> LogRecord:
    return _checked_entry(frame.fields("log"))


def encode_history(entries: Iterable[LogRecord], nonce: str) -> bytes:
    """Newest first. The nonce makes it a new object, which no dead list can name."""
    return to_json({"nonce": nonce, "entries": list(map(_entry_document, entries))})


def decode_history(frame: Frame) -> list[LogRecord]:
    return list(map(_checked_entry, frame.fields("history").each("entries", Fields)))


def _entry_document(entry: LogRecord) -> dict[str, object]:
    changes = {
        name: {"old": old and ref_document(old), "new": new and ref_document(new)}
        for name, (old, new) in entry.changes.items()
    }
    document = {**entry._asdict(), "changes": changes, "policy": policy_document(entry.policy)}
    if entry.forced is None:
        del document["forced"]
    return document


def _checked_entry(document: Fields) -> LogRecord:
    entry = _parse_entry(document)
    check_id_lengths({name: new for name, (_, new) in entry.changes.items() if new}, entry.policy)
    return entry


def _parse_entry(entry: Fields) -> LogRecord:
    changes = entry.get("changes", Fields).values
    return LogRecord(
        remote=entry.get("remote", fields.token),
        sequence=entry.get("sequence", fields.number),
        revision=entry.get("revision", fields.number),
        swap=entry.get("swap", fields.token),
        previous=entry.optional("previous", fields.content_id),
        time=entry.get("time", fields.time),
        who=entry.get("who", fields.text),
        action=entry.get("action", fields.text),
        options=entry.each("options", fields.text),
        changes={fields.ref_name(name): _parse_change(change) for name, change in changes.items()},
        policy=entry.get("policy", parse_policy),
        forced=entry.each("forced", fields.ref_name) if "forced" in entry.values else None,
    )


def _parse_change(value: object) -> Change:
    change = Fields(value)
    return Change(change.optional("old", parse_ref), change.optional("new", parse_ref))


def encode_checkpoint(checkpoint: Checkpoint) -> bytes:
    refs = {name: ref_document(ref) for name, ref in checkpoint.refs.items()}
    document = {**checkpoint._asdict(), "refs": refs, "policy": policy_document(checkpoint.policy)}
    del document["history"]
    return to_json(
        document | ({"history": [fold._asdict() for fold in checkpoint.history]} if checkpoint.history else {})
    )


def decode_checkpoint(frame: Frame) -> Checkpoint:
    checkpoint = _parse_checkpoint(frame.fields("checkpoint"))
    check_id_lengths(checkpoint.refs, checkpoint.policy)
    return checkpoint


def _parse_checkpoint(checkpoint: Fields) -> Checkpoint:
    return Checkpoint(
        remote=checkpoint.get("remote", fields.token),
        sequence=checkpoint.get("sequence", fields.number),
        revision=checkpoint.get("revision", fields.number),
        nonce=checkpoint.get("nonce", fields.token),
        entry=checkpoint.optional("entry", fields.content_id),
        refs=checkpoint.get("refs", parse_refs),
        policy=checkpoint.get("policy", parse_policy),
        history=checkpoint.each("history", _parse_fold) if "history" in checkpoint.values else (),
    )


def _parse_fold(value: object) -> Fold:
    fold = Fields(value)
    times = (fold.get(key, fields.time) for key in ("opened", "time"))
    return Fold(fold.get("id", fields.content_id), fold.get("last", fields.number), *times)
