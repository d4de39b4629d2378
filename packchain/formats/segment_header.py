"""A segment's header: a small pack with its index, or the table of a large one's chunks and index shards."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from . import fields
from .fields import Fields, Malformed
from .frame import Frame, to_json
from .index import Index
from .limits import MAX_CHUNK_BYTES

PACK_HEADER_BYTES = 12
# Up to this many objects, the whole index is in the header and deltas name their bases by id. Such a
# pack can be joined to others, and an entry can be cut out of it.
JOINABLE_OBJECTS = 2048
# Up to this size, a joinable pack is stored in its header.
SMALL_PACK_BYTES = 256 << 10

_MOST_OBJECTS = 1 << 29
SECTION_TYPES = ("commit", "tree", "blob")

Span = tuple[int, int]


class Chunk(NamedTuple):
    id: str
    size: int


class Shard(NamedTuple):
    id: str
    first: str
    """The lowest git object id in it."""


class Section(NamedTuple):
    """A run of entries of one type, whose deltas by offset stay within it. Tags count as commits."""

    type: str
    tip: int
    """1 for a part of the tip's snapshot, else 0."""
    objects: int
    size: int


class SegmentHeader(NamedTuple):
    front: Index
    """The whole index if there are no shards; else at most that of the tip's snapshot."""
    pack: bytes = b""
    chunks: tuple[Chunk, ...] = ()
    shards: tuple[Shard, ...] = ()
    chunk_starts: tuple[int, ...] = ()
    sections: tuple[Section, ...] = ()
    """None are known of a small pack, or of one that release 1.0.0 wrote."""

    @property
    def pack_size(self) -> int:
        return self.chunk_starts[-1] if self.chunks else len(self.pack)

    def parts(self) -> list[str]:
        """The other stored objects that make up the segment."""
        return [chunk.id for chunk in self.chunks] + [shard.id for shard in self.shards]

    def chunk_number(self, offset: int) -> int:
        return bisect_right(self.chunk_starts, offset) - 1

    def section_spans(self) -> Iterator[tuple[Section, Span]]:
        starts = accumulate((section.size for section in self.sections), initial=PACK_HEADER_BYTES)
        return zip(self.sections, pairwise(starts), strict=True)

    def chunk_numbers(self, spans: Iterable[Span]) -> list[int]:
        """Of those that hold any part of the spans."""
        runs = (range(self.chunk_number(start), self.chunk_number(stop - 1) + 1) for start, stop in spans)
        return sorted({number for run in runs for number in run})

    def shard_for(self, object_id: str) -> str | None:
        position = bisect_right(self.shards, object_id, key=lambda shard: shard.first)
        return self.shards[position - 1].id if position else None


def pack_header(objects: int) -> bytes:
    return b"PACK" + (2).to_bytes(4) + objects.to_bytes(4)


def encode_table(chunks: Sequence[Chunk], shards: Sequence[Shard], sections: Sequence[Section] = ()) -> bytes:
    table = {"chunks": [chunk._asdict() for chunk in chunks], "shards": [shard._asdict() for shard in shards]}
    return to_json(table | ({"sections": [section._asdict() for section in sections]} if sections else {}))


def decode_segment_header(frame: Frame) -> SegmentHeader:
    front = Index(frame.expect("pack", "table").attachment)
    if frame.kind == "pack":
        return SegmentHeader(front, frame.body)
    table = frame.fields("table")
    chunks = table.each("chunks", parse_chunk)
    shards = tuple(
        Shard(shard.get("id", fields.content_id), shard.get("first", fields.object_id))
        for shard in table.each("shards", Fields)
    )
    if not chunks or any(left.first >= right.first for left, right in pairwise(shards)):
        raise Malformed("lists no chunks, or shards that are out of order")
    starts = (0, *accumulate(chunk.size for chunk in chunks))
    sections = table.each("sections", _parse_section) if "sections" in table.values else ()
    if sections and starts[-1] - PACK_HEADER_BYTES - sum(section.size for section in sections) not in (20, 32):
        raise Malformed("lists sections that do not fill its pack")
    return SegmentHeader(front, b"", chunks, shards, starts, sections)


def _parse_section(value: object) -> Section:
    document = Fields(value)
    numbers = (document.get(key, fields.number) for key in ("tip", "objects", "size"))
    section = Section(document.get("type", fields.token), *numbers)
    if section.type not in SECTION_TYPES or not 0 < section.objects <= min(section.size, _MOST_OBJECTS):
        raise Malformed("lists an impossible section")
    return section


def parse_chunk(value: object) -> Chunk:
    document = Fields(value)
    chunk = Chunk(document.get("id", fields.content_id), document.get("size", fields.number))
    if not 0 < chunk.size <= MAX_CHUNK_BYTES:
        raise Malformed("lists a chunk of an impossible size")
    return chunk


def decode_chunk(frame: Frame) -> bytes:
    return frame.expect("chunk").body


def decode_shard(frame: Frame) -> Index:
    return Index(frame.expect("index").body)
