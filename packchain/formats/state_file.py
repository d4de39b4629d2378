"""The state as `state.yaml`."""

import hashlib
import json

from packchain.errors import Refused, StateDamaged, newer_format, other_engine
from packchain.stores.location import ENGINE
from packchain.text import printable

from . import fields, ref_lines
from .fields import Fields, Malformed, unwritable
from .limits import FORMAT, MAX_REFS, MAX_STATE_BYTES
from .state import (
    Policy,
    Replica,
    State,
    Sweep,
    Tombstone,
    check_id_lengths,
    parse_policy,
    parse_refs,
    ref_document,
    without_gaps,
)

_KEYS = frozenset(
    (
        "format",
        "engine",
        "remote",
        "lock",
        "replica",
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
_LAST_KEY = "checksum"
_RENAME_LOCK = "rename"


def encode_state(state: State) -> bytes:
    state.check_understood()
    if len(state.refs) > MAX_REFS:
        raise _too_many_refs()
    refs = {name: ref_document(state.refs[name]) for name in sorted(state.refs)}
    document = {
        "format": FORMAT,
        "engine": ENGINE,
        "remote": state.remote,
        **({"lock": _RENAME_LOCK} if state.uses_rename_lock else {}),
        **({"replica": _replica_document(state.replica)} if state.replica else {}),
        **without_gaps(state.policy._asdict()),
        "used": state.used,
        "refs": refs,
        "lfs": without_gaps({"index": state.lfs, "prunes": state.lfs_prunes}),
        "gc": {
            "epoch": state.epoch,
            "tombstones": [without_gaps(tombstone._asdict()) for tombstone in state.tombstones],
            "sweeps": [sweep._asdict() for sweep in state.sweeps],
            **without_gaps({"weighed": state.compacted_digest}),
        },
        "log": without_gaps(
            {
                "entry": state.log,
                "sequence": state.sequence,
                "floor": state.floor,
                "checkpoint": state.checkpoint,
            }
        ),
        "revision": state.revision,
        "swaps": " ".join(state.swaps),
    }
    try:
        check_id_lengths(state.refs, state.policy)
        data = ref_lines.dump({**document, _LAST_KEY: _checksum(document)}, refs)
    except Malformed as problem:
        raise unwritable("state", problem) from None
    if len(data) > MAX_STATE_BYTES:
        raise _too_many_refs()
    return data


def _too_many_refs() -> Refused:
    return Refused(
        f"a remote holds at most {MAX_REFS:,} refs in {MAX_STATE_BYTES >> 20} MiB of state; delete some refs"
    )


def decode_state(data: bytes) -> State:
    try:
        if len(data) > MAX_STATE_BYTES:
            raise Malformed(f"is larger than the limit of {MAX_STATE_BYTES >> 20} MiB")
        document = Fields(ref_lines.load(data))
        _check_origin(document)
        _check_whole(document.values)
        return _parse(document)
    except Malformed as problem:
        raise StateDamaged(str(problem)) from None


def _checksum(document: dict[str, object]) -> str:
    """Over the values, not the bytes, so that a BOM, CRLF or a comment changes nothing."""
    return hashlib.sha256(json.dumps(document, separators=(",", ":")).encode()).hexdigest()[:16]


def _check_origin(document: Fields) -> None:
    version = document.get("format", fields.number)
    if version > FORMAT:
        raise newer_format(version)
    if not version:
        raise Malformed("is in format 0, which does not exist")
    engine = document.get("engine", fields.text)
    if engine not in (ENGINE, ""):  # Empty where the file is cut just there.
        raise other_engine(printable(engine[:40]))


def _check_whole(document: dict[str, object]) -> None:
    if _LAST_KEY not in document:
        raise Malformed("is cut short")
    if document.pop(_LAST_KEY) != _checksum(document):
        raise Malformed("is garbled: it does not match its checksum")


def _parse(document: Fields) -> State:
    lfs, gc, log = (document.get(section, Fields) for section in ("lfs", "gc", "log"))
    state = State(
        remote=document.get("remote", fields.token),
        refs=document.get("refs", parse_refs),
        policy=parse_policy(document.values),
        used=document.get("used", fields.number),
        lfs=lfs.optional("index", fields.content_id),
        lfs_prunes=lfs.get("prunes", fields.number),
        epoch=gc.get("epoch", fields.number),
        tombstones=gc.each("tombstones", _parse_tombstone),
        sweeps=tuple(
            Sweep(item.get("epoch", fields.number), item.get("ids", fields.content_id))
            for item in gc.each("sweeps", Fields)
        ),
        compacted_digest=gc.optional("weighed", fields.token),
        log=log.optional("entry", fields.content_id),
        sequence=log.get("sequence", fields.number),
        floor=log.get("floor", fields.number),
        checkpoint=log.optional("checkpoint", fields.content_id),
        revision=document.get("revision", fields.number),
        swaps=tuple(map(fields.token, document.get("swaps", fields.text).split())),
        replica=document.optional("replica", _parse_replica),
        uses_rename_lock="lock" in document.values,
        has_unknown_keys=not _KEYS.issuperset(document.values)
        or document.values.get("lock", _RENAME_LOCK) != _RENAME_LOCK,
    )
    check_id_lengths(state.refs, state.policy)
    return state


def _parse_tombstone(value: object) -> Tombstone:
    item = Fields(value)
    return Tombstone(
        item.get("time", fields.time), item.get("ids", fields.content_id), item.optional("since", fields.time)
    )


def _replica_document(replica: Replica) -> dict[str, object]:
    return {
        "source": replica.source,
        "direct": int(replica.is_direct),
        "updated": replica.updated,
        "nonce": replica.nonce,
        "condemned": [without_gaps(tombstone._asdict()) for tombstone in replica.condemned],
    }


def _parse_replica(value: object) -> Replica:
    item = Fields(value)
    return Replica(
        item.get("source", fields.text),
        bool(item.get("direct", fields.number)),
        item.get("updated", fields.time),
        item.get("nonce", fields.token),
        item.each("condemned", _parse_tombstone),
    )
