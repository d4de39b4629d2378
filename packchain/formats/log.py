"""Log entries, and the checkpoint that stands in for those that were trimmed."""

from collections.abc import Mapping
from typing import NamedTuple

from . import fields
from .fields import Fields
from .frame import Frame, to_json
from .state import Policy, Ref, State, check_id_lengths, parse_policy, parse_ref, parse_refs, ref_document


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

    def refs(self) -> list[Ref]:
        return [ref for change in self.changes.values() for ref in change if ref]


class Checkpoint(NamedTuple):
    """The refs and settings as of one entry."""

    remote: str
    sequence: int
    revision: int
    nonce: str
    entry: str | None
    refs: Mapping[str, Ref]
    policy: Policy


def changes_between(before: State, after: State) -> dict[str, Change]:
    names = {name for name, _ in before.refs.items() ^ after.refs.items()}
    return {name: Change(before.refs.get(name), after.refs.get(name)) for name in sorted(names)}


def encode_entry(entry: LogRecord) -> bytes:
    changes = {
        name: {"old": old and ref_document(old), "new": new and ref_document(new)}
        for name, (old, new) in entry.changes.items()
    }
    return to_json({**entry._asdict(), "changes": changes, "policy": entry.policy._asdict()})


def decode_entry(frame: Frame) -> LogRecord:
    entry = _parse_entry(frame.fields("log"))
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
    )


def _parse_change(value: object) -> Change:
    change = Fields(value)
    return Change(change.optional("old", parse_ref), change.optional("new", parse_ref))


def encode_checkpoint(checkpoint: Checkpoint) -> bytes:
    refs = {name: ref_document(ref) for name, ref in checkpoint.refs.items()}
    return to_json({**checkpoint._asdict(), "refs": refs, "policy": checkpoint.policy._asdict()})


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
    )
