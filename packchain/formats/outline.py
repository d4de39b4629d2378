"""A segment's outline: a small pack with its index, or the table of a large one's chunks and index shards."""

from bisect import bisect_right
from itertools import accumulate, pairwise
from typing import NamedTuple

from . import fields
from .fields import Fields, Malformed
from .frame import Frame, to_json
from .index import Index
from .limits import MAX_CHUNK_BYTES

PACK_HEADER_BYTES = 12
# Up to this many objects, the whole index is in the outline and deltas name their bases by id. Such a
# pack can be joined to others, and an entry can be cut out of it.
JOINABLE_OBJECTS = 2048
# Up to this size, a joinable pack is stored in its outline.
SMALL_PACK_BYTES = 256 << 10


class Chunk(NamedTuple):
    id: str
    size: int


class Shard(NamedTuple):
    id: str
    first: str
    """The lowest git object id in it."""


class Outline(NamedTuple):
    front: Index
    """The whole index if there are no shards; else at most that of the tip's snapshot."""
    pack: bytes = b""
    chunks: tuple[Chunk, ...] = ()
    shards: tuple[Shard, ...] = ()
    chunk_starts: tuple[int, ...] = ()

    @property
    def pack_size(self) -> int:
        return self.chunk_starts[-1] if self.chunks else len(self.pack)

    def parts(self) -> list[str]:
        """The other stored objects that make up the segment."""
        return [chunk.id for chunk in self.chunks] + [shard.id for shard in self.shards]

    def chunk_number(self, offset: int) -> int:
        return bisect_right(self.chunk_starts, offset) - 1

    def shard_for(self, object_id: str) -> str | None:
        position = bisect_right(self.shards, object_id, key=lambda shard: shard.first)
        return self.shards[position - 1].id if position else None


def pack_header(objects: int) -> bytes:
    return b"PACK" + (2).to_bytes(4) + objects.to_bytes(4)


def encode_table(chunks: list[Chunk], shards: list[Shard]) -> bytes:
    return to_json({"chunks": [chunk._asdict() for chunk in chunks], "shards": [shard._asdict() for shard in shards]})


def decode_outline(frame: Frame) -> Outline:
    front = Index(frame.expect("pack", "table").attachment)
    if frame.kind == "pack":
        return Outline(front, frame.body)
    table = frame.fields("table")
    chunks = table.each("chunks", parse_chunk)
    shards = tuple(
        Shard(shard.get("id", fields.content_id), shard.get("first", fields.object_id))
        for shard in table.each("shards", Fields)
    )
    if not chunks or any(left.first >= right.first for left, right in pairwise(shards)):
        raise Malformed("lists no chunks, or shards that are out of order")
    return Outline(front, b"", chunks, shards, (0, *accumulate(chunk.size for chunk in chunks)))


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
