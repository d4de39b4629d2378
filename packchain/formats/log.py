"""The records of the log, which is the remote's reflog.

When old entries are trimmed, a checkpoint keeps the refs as of the last one, and `history` objects keep the
entries themselves, many to an object.
"""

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

# How much of its swap id a trimmed entry keeps: enough to tell it from one that replaced it after a rollback.
FOLDED_SWAP_DIGITS = 6


class Change(NamedTuple):
    """One ref before and after a log entry. None means that the ref did not exist."""

    old: Ref | None
    new: Ref | None

    @property
    def changes_id(self) -> bool:
        """Whether the ref's git id changed. It did not if only the chain changed, as in a compaction."""
        old_id = self.old.id if self.old else None
        new_id = self.new.id if self.new else None
        return old_id != new_id


class LogRecord(NamedTuple):
    """One log entry as it is stored: who changed which refs or settings, and when."""

    remote: str
    sequence: int
    """The entry's number in the log."""
    revision: int
    """The revision of the state that committed the entry."""
    swap: str
    """The id of the compare-and-swap that committed the entry."""
    previous: str | None
    """The content id of the entry before this one."""
    time: int
    who: str
    action: str
    options: tuple[str, ...]
    changes: Mapping[str, Change]
    policy: Policy
    """The remote's settings after the entry."""
    forced: tuple[str, ...] | None = None
    """The refs whose update was not a fast-forward. None where release 1.0.0 wrote the entry."""
    member: str | None = None
    """Whom `key add` or `key remove` added or removed."""
    first: int | None = None
    """If several entries were committed by one swap, the sequence of the first of them."""

    def refs(self) -> list[Ref]:
        """Every old and new value of a ref that the entry holds."""
        return [ref for change in self.changes.values() for ref in change if ref]


class Fold(NamedTuple):
    """A checkpoint's link to one `history` object: consecutive trimmed entries, which keep no chain alive."""

    id: str
    last: int
    """The sequence of its newest entry."""
    opened: int
    """When the collector began to fill it."""
    time: int
    """When it was last written, or the time of its latest entry if that is later."""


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
    """The trimmed entries, oldest first. Release 1.0.0 takes these objects for garbage, so any may be gone."""


def changes_between(before: State, after: State) -> dict[str, Change]:
    """The refs whose id or chain differs between two states, sorted by name."""
    names = [name for name, ref in after.refs.items() if before.refs.get(name) != ref]
    names += [name for name in before.refs if name not in after.refs]
    return {name: Change(before.refs.get(name), after.refs.get(name)) for name in sorted(names)}


def encode_entry(entry: LogRecord) -> bytes:
    return to_json(_entry_document(entry))


def decode_entry(frame: Frame) -> LogRecord:
    return _checked_entry(frame.fields("log"))


def encode_history(entries: Iterable[LogRecord], nonce: str) -> bytes:
    """Encode trimmed entries, given newest first. The nonce makes it a new object, which no dead list can name."""
    return to_json({"nonce": nonce, "entries": list(map(_entry_document, entries))})


def decode_history(frame: Frame) -> list[LogRecord]:
    return list(map(_checked_entry, frame.fields("history").each("entries", Fields)))


def _entry_document(entry: LogRecord) -> dict[str, object]:
    changes = {name: _change_document(change) for name, change in entry.changes.items()}
    document = {**entry._asdict(), "changes": changes, "policy": policy_document(entry.policy)}
    if entry.forced is None:
        del document["forced"]
    if entry.member is None:
        del document["member"]
    if entry.first is None:
        del document["first"]
    return document


def _change_document(change: Change) -> dict[str, object]:
    return {
        "old": ref_document(change.old) if change.old else None,
        "new": ref_document(change.new) if change.new else None,
    }


def _checked_entry(document: Fields) -> LogRecord:
    entry = _parse_entry(document)
    new_refs = {name: change.new for name, change in entry.changes.items() if change.new}
    check_id_lengths(new_refs, entry.policy)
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
        member=entry.optional("member", fields.text),
        first=entry.optional("first", fields.number),
    )


def _parse_change(value: object) -> Change:
    change = Fields(value)
    return Change(change.optional("old", parse_ref), change.optional("new", parse_ref))


def encode_checkpoint(checkpoint: Checkpoint) -> bytes:
    refs = {name: ref_document(ref) for name, ref in checkpoint.refs.items()}
    document = {**checkpoint._asdict(), "refs": refs, "policy": policy_document(checkpoint.policy)}
    if checkpoint.history:
        document["history"] = [fold._asdict() for fold in checkpoint.history]
    else:
        del document["history"]
    return to_json(document)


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
    return Fold(
        id=fold.get("id", fields.content_id),
        last=fold.get("last", fields.number),
        opened=fold.get("opened", fields.time),
        time=fold.get("time", fields.time),
    )
