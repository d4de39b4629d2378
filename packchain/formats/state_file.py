"""Writing the state as `state.yaml`, and reading it back. docs/internals/format.md lists the keys."""

import hashlib
import json

from packchain.errors import Refused, StateDamaged, newer_format, other_engine
from packchain.stores.location import ENGINE
from packchain.text import printable

from . import fields, ref_lines
from .fields import Fields, Malformed, unwritable
from .limits import FORMAT, MAX_REFS, MAX_STATE_BYTES
from .manifest import parse_segment, segment_document
from .ref_lines import CheckedRefs
from .state import (
    LastPush,
    Policy,
    Ref,
    Replica,
    State,
    Sweep,
    Tombstone,
    check_id_lengths,
    parse_policy,
    parse_refs,
    without_nulls,
)

_KNOWN_KEYS = frozenset(
    (
        "format",
        "engine",
        "remote",
        "lock",
        "replica",
        "keyring",
        *Policy._fields,
        "used",
        "refs",
        "lfs",
        "gc",
        "log",
        "revision",
        "swaps",
    )
)
_CHECKSUM_KEY = "checksum"
_RENAME_LOCK = "rename"


def encode_state(state: State) -> bytes:
    """Write the state as YAML that ends with its checksum. Refuses a state that readers would not accept."""
    state.check_understood()
    if len(state.refs) > MAX_REFS:
        raise _too_many_refs()
    refs = CheckedRefs({name: state.refs[name] for name in sorted(state.refs)})
    document = _state_document(state, refs)
    try:
        check_id_lengths(state.refs, state.policy)
        data = ref_lines.dump({**document, _CHECKSUM_KEY: _checksum(document)}, refs)
    except Malformed as problem:
        raise unwritable("state", problem) from None
    if len(data) > MAX_STATE_BYTES:
        raise _too_many_refs()
    return data


def _state_document(state: State, refs: CheckedRefs) -> dict[str, object]:
    """The keys of `state.yaml` in their stored order. Those without a value are left out."""
    gc = {
        "epoch": state.epoch,
        "tombstones": _tombstone_documents(state.tombstones),
        "sweeps": [sweep._asdict() for sweep in state.sweeps],
        "weighed": state.compacted_digest,
    }
    log = {
        "entry": state.log,
        "sequence": state.sequence,
        "floor": state.floor,
        "checkpoint": state.checkpoint,
        "pushed": _last_push_document(state),
        "overtaken": state.overtaken or None,
    }
    return without_nulls(
        {
            "format": FORMAT,
            "engine": ENGINE,
            "remote": state.remote,
            "lock": _RENAME_LOCK if state.uses_rename_lock else None,
            "replica": _replica_document(state.replica) if state.replica else None,
            "keyring": state.keyring,
            **state.policy._asdict(),
            "used": state.used,
            "refs": refs,
            "lfs": without_nulls({"index": state.lfs, "prunes": state.lfs_prunes}),
            "gc": without_nulls(gc),
            "log": without_nulls(log),
            "revision": state.revision,
            "swaps": " ".join(state.swaps),
        }
    )


def _last_push_document(state: State) -> dict[str, object] | None:
    """The hint at the last push, unless its chain is gone: after a purge, not even its ids may stay."""
    last_push = state.last_push
    if last_push is None or all(ref.chain != last_push.chain for ref in state.refs.values()):
        return None
    return {"chain": last_push.chain, **segment_document(last_push.segment)}


def _replica_document(replica: Replica) -> dict[str, object]:
    return without_nulls(
        {
            "source": replica.source,
            "direct": int(replica.is_direct),
            "updated": replica.updated,
            "nonce": replica.nonce,
            "condemned": _tombstone_documents(replica.condemned),
            "audited": replica.audited,
            "marker": replica.marker,
        }
    )


def _tombstone_documents(tombstones: tuple[Tombstone, ...]) -> list[dict[str, object]]:
    return [without_nulls(tombstone._asdict()) for tombstone in tombstones]


def _too_many_refs() -> Refused:
    return Refused(
        f"a remote holds at most {MAX_REFS:,} refs in {MAX_STATE_BYTES >> 20} MiB of state; delete some refs"
    )


def decode_state(data: bytes) -> State:
    """Parse and check `state.yaml`. Raises `StateDamaged`, or `UnsupportedFormat` for a later format."""
    try:
        if len(data) > MAX_STATE_BYTES:
            raise Malformed(f"is larger than the limit of {MAX_STATE_BYTES >> 20} MiB")
        document = Fields(ref_lines.load(data))
        _check_format_and_engine(document)
        _verify_checksum(document.values)
        return _parse(document)
    except Malformed as problem:
        raise StateDamaged(str(problem)) from None


def _checksum(document: dict[str, object]) -> str:
    """A digest of the document's values. It is not over the bytes, so that a BOM, CRLF or a comment changes nothing."""
    items = ",".join(f"{_as_json(key)}:{_as_json(value)}" for key, value in document.items())
    return hashlib.sha256(f"{{{items}}}".encode()).hexdigest()[:16]


def _as_json(value: object) -> str:
    return value.as_json() if isinstance(value, CheckedRefs) else json.dumps(value, separators=(",", ":"))


def _check_format_and_engine(document: Fields) -> None:
    version = document.get("format", fields.number)
    if version > FORMAT:
        raise newer_format(version)
    if not version:
        raise Malformed("is in format 0, which does not exist")
    engine = document.get("engine", fields.text)
    if engine not in (ENGINE, ""):  # It is empty if the file is cut off after the key, which is damage.
        raise other_engine(printable(engine[:40]))


def _verify_checksum(document: dict[str, object]) -> None:
    """Take the checksum out of the document, and compare it with the rest."""
    if _CHECKSUM_KEY not in document:
        raise Malformed("is cut short")
    stored = document.pop(_CHECKSUM_KEY)
    if stored != _checksum(document):
        raise Malformed("is garbled: it does not match its checksum")


def _parse(document: Fields) -> State:
    lfs = document.get("lfs", Fields)
    gc = document.get("gc", Fields)
    log = document.get("log", Fields)
    state = State(
        remote=document.get("remote", fields.token),
        refs=document.get("refs", _parse_refs),
        policy=parse_policy(document.values),
        used=document.get("used", fields.number),
        lfs=lfs.optional("index", fields.content_id),
        lfs_prunes=lfs.get("prunes", fields.number),
        epoch=gc.get("epoch", fields.number),
        tombstones=gc.each("tombstones", _parse_tombstone),
        sweeps=gc.each("sweeps", _parse_sweep),
        compacted_digest=gc.optional("weighed", fields.token),
        log=log.optional("entry", fields.content_id),
        sequence=log.get("sequence", fields.number),
        floor=log.get("floor", fields.number),
        checkpoint=log.optional("checkpoint", fields.content_id),
        last_push=log.optional("pushed", _parse_last_push),
        overtaken=log.optional("overtaken", fields.number) or 0,
        revision=document.get("revision", fields.number),
        swaps=tuple(map(fields.token, document.get("swaps", fields.text).split())),
        replica=document.optional("replica", _parse_replica),
        keyring=document.optional("keyring", fields.content_id),
        uses_rename_lock="lock" in document.values,
        has_unknown_keys=_has_unknown_keys(document.values),
    )
    check_id_lengths(state.refs, state.policy)
    return state


def _parse_refs(value: object) -> dict[str, Ref]:
    return value if isinstance(value, CheckedRefs) else parse_refs(value)


def _has_unknown_keys(document: dict[str, object]) -> bool:
    """Whether a later release has added a top-level key, or a kind of lock."""
    if not _KNOWN_KEYS.issuperset(document):
        return True
    return "lock" in document and document["lock"] != _RENAME_LOCK


def _parse_last_push(value: object) -> LastPush | None:
    """The hint at the last push. One that cannot be understood is ignored."""
    try:
        return LastPush(Fields(value).get("chain", fields.content_id), parse_segment(value))
    except Malformed:
        return None


def _parse_tombstone(value: object) -> Tombstone:
    item = Fields(value)
    return Tombstone(
        time=item.get("time", fields.time),
        ids=item.get("ids", fields.content_id),
        since=item.optional("since", fields.time),
    )


def _parse_sweep(value: object) -> Sweep:
    item = Fields(value)
    return Sweep(epoch=item.get("epoch", fields.number), ids=item.get("ids", fields.content_id))


def _parse_replica(value: object) -> Replica:
    item = Fields(value)
    return Replica(
        source=item.get("source", fields.text),
        is_direct=bool(item.get("direct", fields.number)),
        updated=item.get("updated", fields.time),
        nonce=item.get("nonce", fields.token),
        condemned=item.each("condemned", _parse_tombstone),
        audited=item.optional("audited", fields.time),
        marker=item.optional("marker", fields.content_id),
    )
