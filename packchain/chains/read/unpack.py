"""Turning segments back into git packs, joined so that git indexes few streams."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import pairwise

from packchain.chains.state.records import Records
from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged
from packchain.formats.manifest import Segment
from packchain.formats.outline import (
    JOINABLE_OBJECTS,
    PACK_HEADER_BYTES,
    SMALL_PACK_BYTES,
    Outline,
    decode_outline,
    pack_header,
)
from packchain.git.repository import Repository
from packchain.progress import Counter

# What one stream may hold in memory: small packs, and every index entry.
_STREAM_OUTLINE_BYTES = 32 << 20
_STREAM_OBJECTS = 100_000

CHECK_LINKS = "--check-self-contained-and-connected"

Span = tuple[int, int]


def unpack(session: Session, repository: Repository, segments: Sequence[Segment], options: Sequence[str] = ()) -> None:
    """Index the segments, given oldest first, into the repository."""
    progress = session.count("Downloading", sum(segment.size for segment in segments))
    # With that option, 1 says that the pack is in, and builds on objects which were there.
    allowed = (0, 1) if CHECK_LINKS in options else (0,)
    with ExitStack() as running:
        indexer = None
        for stream in _streams(segments):
            # Downloaded while git still works on the stream before.
            outlines = session.records.get_many([segment.id for segment in stream], decode_outline)
            if indexer:
                indexer.finish(allowed)
                indexer.repeat_warnings()
                running.close()
            pack = _stream_pack(session.records, repository, stream, outlines)
            indexer = running.enter_context(repository.start("index-pack", "--stdin", "--fix-thin", *options))
            indexer.send(counted(pack, progress))
        progress.finish()
        if indexer:
            indexer.finish(allowed)
            indexer.repeat_warnings()


def pack_pieces(records: Records, outline: Outline) -> Iterator[bytes]:
    return records.stream_chunks(outline.chunks) if outline.chunks else iter([outline.pack])


def counted(pieces: Iterable[bytes], progress: Counter) -> Iterator[bytes]:
    for piece in pieces:
        yield piece
        progress.add(len(piece))


def _streams(segments: Sequence[Segment]) -> Iterator[list[Segment]]:
    """A pack with offset deltas cannot have repeats cut out of it, so it is a stream of its own."""
    stream: list[Segment] = []
    outline_bytes = objects = 0
    for segment in segments:
        alone = segment.objects > JOINABLE_OBJECTS
        if stream and (alone or outline_bytes > _STREAM_OUTLINE_BYTES or objects > _STREAM_OBJECTS):
            yield stream
            stream, outline_bytes, objects = [], 0, 0
        if alone:
            yield [segment]
        else:
            stream.append(segment)
            outline_bytes += min(segment.size, SMALL_PACK_BYTES)
            objects += segment.objects
    if stream:
        yield stream


def _stream_pack(
    records: Records, repository: Repository, stream: Sequence[Segment], outlines: Sequence[Outline]
) -> Iterator[bytes]:
    if len(stream) == 1:
        return pack_pieces(records, outlines[0])
    # A revert stores an object again, as a delta on its own descendant. Git dies on that with "duplicate
    # base", whether the first copy is in this stream or in the repository.
    seen = repository.present({entry.id.hex() for outline in outlines for entry in outline.front})
    checksum_bytes = repository.layout.id_bytes
    spans = [
        _new_entries(segment, outline, seen, checksum_bytes) for segment, outline in zip(stream, outlines, strict=True)
    ]
    return with_checksum(_joined(records, outlines, spans), repository.layout.hash)


def _new_entries(segment: Segment, outline: Outline, seen: set[str], checksum_bytes: int) -> list[Span]:
    entries = sorted(outline.front, key=lambda entry: entry.offset)
    edges = [*(entry.offset for entry in entries), outline.pack_size - checksum_bytes]
    if len(entries) != segment.objects or edges[0] != PACK_HEADER_BYTES or edges != sorted(set(edges)):
        raise ObjectDamaged(segment.id, "has an index that does not fit its pack")
    spans = [span for entry, span in zip(entries, pairwise(edges), strict=True) if entry.id.hex() not in seen]
    seen.update(entry.id.hex() for entry in entries)
    return spans


def _joined(records: Records, outlines: Sequence[Outline], spans: Sequence[list[Span]]) -> Iterator[bytes]:
    # One download for the chunks of all, so that the read-ahead carries across segments.
    chunks = records.stream_chunks([chunk for outline in outlines for chunk in outline.chunks])
    yield pack_header(sum(map(len, spans)))
    for outline, kept in zip(outlines, spans, strict=True):
        yield from _cut((next(chunks) for _ in outline.chunks) if outline.chunks else [outline.pack], kept)


def _cut(pieces: Iterable[bytes], spans: Collection[Span]) -> Iterator[bytes]:
    position = 0
    for piece in pieces:
        end = position + len(piece)
        overlapping = ((start, stop) for start, stop in spans if start < end and stop > position)
        yield b"".join(piece[max(start - position, 0) : stop - position] for start, stop in overlapping)
        position = end


def with_checksum(pieces: Iterable[bytes], hash: str) -> Iterator[bytes]:
    checksum = hashlib.new(hash)
    for piece in pieces:
        checksum.update(piece)
        yield piece
    yield checksum.digest()
