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

# The bytes of a pack from one offset up to, and without, another.
Span = tuple[int, int]
# Some entries of one pack: where each lies, by its git id.
Entries = dict[str, Span]


class Chunk(NamedTuple):
    """A stored piece of a pack or of an LFS file: its content id, and its size once unpacked."""

    id: str
    size: int


class Shard(NamedTuple):
    """A stored piece of an index, which covers one range of git ids."""

    id: str
    first: str
    """The lowest git object id in it."""


class Section(NamedTuple):
    """A run of entries of one type, whose deltas by offset stay within it. Tags count as commits."""

    type: str
    is_snapshot: bool
    """Whether it is part of the tip's snapshot, and not of the history before it. The stored key is `tip`."""
    objects: int
    size: int


class SegmentHeader(NamedTuple):
    """What a reader learns of a segment from its first stored object."""

    inline_index: Index
    """The index entries in the header itself: all if there are no shards, and else at most the snapshot's."""
    pack: bytes = b""
    """The whole pack if it is small. Otherwise it lies in the chunks."""
    chunks: tuple[Chunk, ...] = ()
    shards: tuple[Shard, ...] = ()
    chunk_starts: tuple[int, ...] = ()
    """The offset of each chunk in the pack, and then the size of the pack."""
    sections: tuple[Section, ...] = ()
    """The sections in order. A small pack has none, nor does one that release 1.0.0 wrote."""

    @property
    def pack_size(self) -> int:
        return self.chunk_starts[-1] if self.chunks else len(self.pack)

    def parts(self) -> list[str]:
        """The ids of the other stored objects that make up the segment."""
        return [chunk.id for chunk in self.chunks] + [shard.id for shard in self.shards]

    def chunk_number(self, offset: int) -> int:
        """The position in `chunks` of the chunk that holds this offset."""
        return bisect_right(self.chunk_starts, offset) - 1

    def section_at(self, offset: int) -> Section | None:
        """The section that holds this offset, if the pack has sections."""
        stop = PACK_HEADER_BYTES
        for section in self.sections:
            stop += section.size
            if offset < stop:
                return section
        return None

    def section_spans(self) -> Iterator[tuple[Section, Span]]:
        """Each section, and where it lies in the pack."""
        starts = accumulate((section.size for section in self.sections), initial=PACK_HEADER_BYTES)
        return zip(self.sections, pairwise(starts), strict=True)

    def chunk_numbers(self, spans: Iterable[Span]) -> list[int]:
        """The positions in `chunks` of the chunks that hold any part of the spans, in order."""
        numbers: set[int] = set()
        for start, stop in spans:
            numbers.update(range(self.chunk_number(start), self.chunk_number(stop - 1) + 1))
        return sorted(numbers)

    def shard_for(self, object_id: str) -> str | None:
        """The id of the only shard that could list this git object."""
        position = bisect_right(self.shards, object_id, key=lambda shard: shard.first)
        return self.shards[position - 1].id if position else None


def pack_header(objects: int) -> bytes:
    """The first bytes of a git pack of that many objects."""
    return b"PACK" + (2).to_bytes(4) + objects.to_bytes(4)


def encode_table(chunks: Sequence[Chunk], shards: Sequence[Shard], sections: Sequence[Section] = ()) -> bytes:
    table = {"chunks": [chunk._asdict() for chunk in chunks], "shards": [shard._asdict() for shard in shards]}
    if sections:
        table["sections"] = [_section_document(section) for section in sections]
    return to_json(table)


def decode_segment_header(frame: Frame) -> SegmentHeader:
    """Decode a stored `pack` or `table`."""
    inline_index = Index(frame.expect("pack", "table").attachment)
    if frame.kind == "pack":
        return SegmentHeader(inline_index, frame.body)
    table = frame.fields("table")
    chunks = table.each("chunks", parse_chunk)
    shards = table.each("shards", _parse_shard)
    if not chunks or any(left.first >= right.first for left, right in pairwise(shards)):
        raise Malformed("lists no chunks, or shards that are out of order")
    starts = (0, *accumulate(chunk.size for chunk in chunks))
    sections = table.each("sections", _parse_section) if "sections" in table.values else ()
    checksum_bytes = starts[-1] - PACK_HEADER_BYTES - sum(section.size for section in sections)
    if sections and checksum_bytes not in (20, 32):
        raise Malformed("lists sections that do not fill its pack")
    return SegmentHeader(inline_index, b"", chunks, shards, starts, sections)


def _parse_shard(value: object) -> Shard:
    document = Fields(value)
    return Shard(document.get("id", fields.content_id), document.get("first", fields.object_id))


def _section_document(section: Section) -> dict[str, object]:
    return {"type": section.type, "tip": int(section.is_snapshot), "objects": section.objects, "size": section.size}


def _parse_section(value: object) -> Section:
    document = Fields(value)
    section = Section(
        type=document.get("type", fields.token),
        is_snapshot=document.get("tip", fields.number) != 0,
        objects=document.get("objects", fields.number),
        size=document.get("size", fields.number),
    )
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
