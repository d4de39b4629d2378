"""A chain manifest: one page of a ref's segments, newest first, and the pages beneath it."""

from functools import cached_property
from typing import NamedTuple

from . import fields
from .fields import Fields, Malformed, unwritable
from .frame import Frame, to_json

_FEW_IDS = 64


class Segment(NamedTuple):
    """One thin pack of a chain. With all that its `prerequisites` reach, it holds all that its `tips` reach.

    What it builds on is named by git ids, as in a bundle, so it stays true when compaction replaces the
    segments beneath.
    """

    id: str
    """The content id of its header: the pack itself, or the table of its chunks."""
    size: int
    """The bytes that it takes up in the store."""
    objects: int
    tips: tuple[str, ...]
    prerequisites: tuple[str, ...]
    """The git objects that it builds on. Their stored key is `needs`."""
    generation: int = 0
    """Its height in the chain. Its prerequisites and delta bases are in segments of a lower generation."""
    borrows: tuple[str, ...] = ()
    """Those of its prerequisites that are no ancestors of its tips, and only hold some of the same files."""


class Manifest(NamedTuple):
    """One page of a chain. The content id of a chain's newest page is the id of the chain."""

    generation: int
    """The highest generation of any segment on this page or beneath it."""
    segments: tuple[Segment, ...]
    """This page's segments, newest first."""
    older: tuple[str, ...]
    """The ids of the pages directly beneath it. There are several after a merge."""


def encode_manifest(manifest: Manifest) -> bytes:
    try:
        fields.number(manifest.generation)
    except Malformed as problem:
        raise unwritable("manifest", problem) from None
    return to_json({**manifest._asdict(), "segments": list(map(segment_document, manifest.segments))})


def decode_manifest(frame: Frame) -> Manifest:
    document = frame.fields("manifest")
    manifest = Manifest(
        document.get("generation", fields.number),
        document.each("segments", parse_segment),
        document.each("older", fields.content_id),
    )
    if any(segment.generation > manifest.generation for segment in manifest.segments):
        raise Malformed("lists a segment newer than itself")
    return manifest


def segment_document(segment: Segment) -> dict[str, object]:
    document: dict[str, object] = {
        "id": segment.id,
        "size": segment.size,
        "objects": segment.objects,
        "tips": segment.tips,
        "needs": segment.prerequisites,
        "generation": segment.generation,
    }
    if segment.borrows:
        document["borrows"] = segment.borrows
    return document


def parse_segment(value: object) -> Segment:
    segment = Fields(value)
    return Segment(
        segment.get("id", fields.content_id),
        segment.get("size", fields.number),
        segment.get("objects", fields.number),
        _ids(segment, "tips"),
        _ids(segment, "needs"),
        segment.get("generation", fields.number),
        _ids(segment, "borrows") if "borrows" in segment.values else (),
    )


def _ids(segment: Fields, key: str) -> tuple[str, ...]:
    ids = segment.each(key, fields.object_id)
    return ids if len(ids) <= _FEW_IDS else _ManyIds(ids)


class _ManyIds(tuple[str, ...]):
    """A tuple of ids that computes its hash only once.

    One push of many refs makes a segment with many tips, and a fetch hashes that segment for each of them.
    """

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return super().__hash__()
