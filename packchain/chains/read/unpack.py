"""Turning segments back into git packs, joined so that git indexes few streams."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise

from packchain.chains.state.records import Records
from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged
from packchain.formats.manifest import Segment
from packchain.formats.segment_header import (
    JOINABLE_OBJECTS,
    PACK_HEADER_BYTES,
    SMALL_PACK_BYTES,
    SegmentHeader,
    Span,
    decode_segment_header,
    pack_header,
)
from packchain.git.repository import Repository
from packchain.progress import Counter

# What one stream may hold in memory: small packs, and every index entry.
_STREAM_HEADER_BYTES = 32 << 20
_STREAM_OBJECTS = 100_000

CHECK_LINKS = "--check-self-contained-and-connected"


def unpack(
    session: Session,
    repository: Repository,
    segments: Sequence[Segment],
    options: Sequence[str] = (),
    types: Collection[str] | None = None,
) -> None:
    """Index the segments, given oldest first, into the repository. With `types`, each must be `sortable`."""
    records = session.records
    total = sum(segment.size for segment in segments)
    if types:
        known = (records.get(segment.id, decode_segment_header) for segment in segments)
        total = sum(len(item.pack) + sum(part.size for part in item.sections if part.type in types) for item in known)
    progress = session.count("Downloading", total)
    # With that option, 1 says that the pack is in, and builds on objects which were there.
    allowed = (0, 1) if CHECK_LINKS in options else (0,)
    command = ("index-pack", "--stdin", "--fix-thin", *options, *["-v"] * bool(session.progress))
    streams = list(_streams(segments))
    # Downloaded while git still works on the stream before.
    ids = [[segment.id for segment in stream] for stream in streams]
    for stream, headers in zip(streams, records.get_ahead(ids, decode_segment_header), strict=True):
        pack = _stream_pack(records, repository, stream, headers, types)
        with repository.start(*command) as indexer:
            indexer.send(counted(pack, progress))
            if stream is streams[-1]:
                progress.finish()
            indexer.watch(session.progress)
            indexer.finish(allowed)
            indexer.repeat_warnings()


def sortable(header: SegmentHeader) -> bool:
    """Whether the objects of one type can be taken without downloading the others."""
    return bool(header.sections) or not header.chunks


def pack_pieces(records: Records, header: SegmentHeader) -> Iterator[bytes]:
    return records.stream_chunks(header.chunks) if header.chunks else iter([header.pack])


def counted(pieces: Iterable[bytes], progress: Counter) -> Iterator[bytes]:
    for piece in pieces:
        yield piece
        progress.add(len(piece))


def _streams(segments: Sequence[Segment]) -> Iterator[list[Segment]]:
    """A pack with offset deltas cannot have repeats cut out of it, so it is a stream of its own."""
    stream: list[Segment] = []
    header_bytes = objects = 0
    for segment in segments:
        alone = segment.objects > JOINABLE_OBJECTS
        if stream and (alone or header_bytes > _STREAM_HEADER_BYTES or objects > _STREAM_OBJECTS):
            yield stream
            stream, header_bytes, objects = [], 0, 0
        if alone:
            yield [segment]
        else:
            stream.append(segment)
            header_bytes += min(segment.size, SMALL_PACK_BYTES)
            objects += segment.objects
    if stream:
        yield stream


def _stream_pack(
    records: Records,
    repository: Repository,
    stream: Sequence[Segment],
    headers: Sequence[SegmentHeader],
    types: Collection[str] | None,
) -> Iterator[bytes]:
    if len(stream) == 1 and not types:
        return pack_pieces(records, headers[0])
    if types and stream[0].objects > JOINABLE_OBJECTS:
        chosen = [(section, span) for section, span in headers[0].section_spans() if section.type in types]
        count, spans = sum(section.objects for section, _ in chosen), [[span for _, span in chosen]]
    else:
        # A revert stores an object again, as a delta on its own descendant. Git dies on that with "duplicate
        # base", whether the first copy is in this stream or in the repository.
        seen = repository.present({entry.id.hex() for header in headers for entry in header.front})
        checksum_bytes = repository.layout.id_bytes
        entries = [_new_entries(*both, seen, checksum_bytes) for both in zip(stream, headers, strict=True)]
        if types:
            from .entry_types import of_types

            entries = of_types(repository, stream, headers, entries, types)
        count, spans = sum(map(len, entries)), [list(new.values()) for new in entries]
    return with_checksum(_joined(records, headers, spans, count), repository.layout.hash)


def _new_entries(segment: Segment, header: SegmentHeader, seen: set[str], checksum_bytes: int) -> dict[str, Span]:
    entries = sorted(header.front, key=lambda entry: entry.offset)
    edges = [*(entry.offset for entry in entries), header.pack_size - checksum_bytes]
    if len(entries) != segment.objects or edges[0] != PACK_HEADER_BYTES or edges != sorted(set(edges)):
        raise ObjectDamaged(segment.id, "has an index that does not fit its pack")
    spans = {
        id: span for entry, span in zip(entries, pairwise(edges), strict=True) if (id := entry.id.hex()) not in seen
    }
    seen.update(entry.id.hex() for entry in entries)
    return spans


def _joined(
    records: Records, headers: Sequence[SegmentHeader], spans: Sequence[list[Span]], count: int
) -> Iterator[bytes]:
    numbers = [header.chunk_numbers(kept) if header.chunks else [] for header, kept in zip(headers, spans, strict=True)]
    # One download for the chunks of all, so that the read-ahead carries across segments.
    chunks = records.stream_chunks(
        [header.chunks[n] for header, own in zip(headers, numbers, strict=True) for n in own]
    )
    yield pack_header(count)
    for header, kept, own in zip(headers, spans, numbers, strict=True):
        pieces = ((header.chunk_starts[number], next(chunks)) for number in own)
        yield from _cut(pieces if header.chunks else [(0, header.pack)], kept)


def _cut(pieces: Iterable[tuple[int, bytes]], spans: Collection[Span]) -> Iterator[bytes]:
    for position, piece in pieces:
        end = position + len(piece)
        overlapping = ((start, stop) for start, stop in spans if start < end and stop > position)
        yield b"".join(piece[max(start - position, 0) : stop - position] for start, stop in overlapping)


def with_checksum(pieces: Iterable[bytes], hash: str) -> Iterator[bytes]:
    checksum = hashlib.new(hash)
    for piece in pieces:
        checksum.update(piece)
        yield piece
    yield checksum.digest()
