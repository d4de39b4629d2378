"""Turning segments back into git packs.

Each `git index-pack` costs a process and leaves a pack. So small segments are joined into one *stream*, which is
indexed as one pack.
"""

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
    Chunk,
    Entries,
    SegmentHeader,
    Span,
    decode_segment_header,
    pack_header,
)
from packchain.git.repository import Repository
from packchain.progress import Counter

# The headers of a stream are in memory together, with their small packs and every index entry. These limit them.
_STREAM_HEADER_BYTES = 32 << 20
_STREAM_OBJECTS = 100_000

# The option that makes `git index-pack` check that every object which the pack refers to is there.
CHECK_LINKS = "--check-self-contained-and-connected"


def unpack(
    session: Session,
    repository: Repository,
    segments: Sequence[Segment],
    options: Sequence[str] = (),
    types: Collection[str] | None = None,
) -> None:
    """Index the segments, given oldest first, into the repository. `options` go to `git index-pack`.

    With `types`, only objects of those types are downloaded, and `can_filter_by_type` must hold of every segment.
    """
    records = session.records
    progress = session.count("Downloading", _download_size(records, segments, types))
    command = ["index-pack", "--stdin", "--fix-thin", *options]
    if session.progress:
        command.append("-v")
    # With CHECK_LINKS, status 1 says that the pack is in, and builds on objects which were there.
    allowed_statuses = (0, 1) if CHECK_LINKS in options else (0,)

    streams = list(_group_into_streams(segments))
    # The headers of each stream are downloaded while git still works on the stream before.
    header_ids = [[segment.id for segment in stream] for stream in streams]
    for stream, headers in zip(streams, records.get_ahead(header_ids, decode_segment_header), strict=True):
        pack = _pack_of_stream(records, repository, stream, headers, types)
        with repository.start(*command) as indexer:
            indexer.send(counted(pack, progress))
            if stream is streams[-1]:
                progress.finish()
            indexer.relay_progress(session.progress)
            indexer.finish(allowed_statuses)
            indexer.repeat_warnings()


def can_filter_by_type(header: SegmentHeader) -> bool:
    """Whether a segment's objects of one type can be had without downloading much else."""
    is_all_in_header = not header.chunks
    return bool(header.sections) or is_all_in_header


def pack_pieces(records: Records, header: SegmentHeader) -> Iterator[bytes]:
    """A segment's pack as it was stored, in pieces."""
    return records.stream_chunks(header.chunks) if header.chunks else iter([header.pack])


def counted(pieces: Iterable[bytes], progress: Counter) -> Iterator[bytes]:
    """Pass the pieces on, and count their bytes on a progress meter."""
    for piece in pieces:
        yield piece
        progress.add(len(piece))


def with_checksum(pieces: Iterable[bytes], hash: str) -> Iterator[bytes]:
    """Pass on the pieces of a pack, and then the checksum that ends it."""
    checksum = hashlib.new(hash)
    for piece in pieces:
        checksum.update(piece)
        yield piece
    yield checksum.digest()


def _download_size(records: Records, segments: Sequence[Segment], types: Collection[str] | None) -> int:
    if not types:
        return sum(segment.size for segment in segments)
    size = 0
    for segment in segments:
        header = records.get(segment.id, decode_segment_header)
        size += len(header.pack) + sum(section.size for section in header.sections if section.type in types)
    return size


def _is_joinable(segment: Segment) -> bool:
    """Whether single entries can be cut out of a segment's pack. A larger one has deltas by offset."""
    return segment.objects <= JOINABLE_OBJECTS


def _group_into_streams(segments: Sequence[Segment]) -> Iterator[list[Segment]]:
    """Runs of joinable segments, and each other segment by itself."""
    stream: list[Segment] = []
    header_bytes = 0
    objects = 0
    for segment in segments:
        is_full = header_bytes > _STREAM_HEADER_BYTES or objects > _STREAM_OBJECTS
        if stream and (is_full or not _is_joinable(segment)):
            yield stream
            stream = []
            header_bytes = 0
            objects = 0
        if _is_joinable(segment):
            stream.append(segment)
            header_bytes += min(segment.size, SMALL_PACK_BYTES)
            objects += segment.objects
        else:
            yield [segment]
    if stream:
        yield stream


def _pack_of_stream(
    records: Records,
    repository: Repository,
    stream: Sequence[Segment],
    headers: Sequence[SegmentHeader],
    types: Collection[str] | None,
) -> Iterator[bytes]:
    """One valid pack of a stream's objects, or of those of some types."""
    if len(stream) == 1 and not types:
        return pack_pieces(records, headers[0])
    if types and not _is_joinable(stream[0]):
        sections = [(section, span) for section, span in headers[0].section_spans() if section.type in types]
        objects = sum(section.objects for section, _ in sections)
        spans = [[span for _, span in sections]]
    else:
        entries = _new_entries(repository, stream, headers)
        if types:
            from .entry_types import filter_by_type

            entries = filter_by_type(repository, stream, headers, entries, types)
        objects = sum(map(len, entries))
        spans = [list(of_segment.values()) for of_segment in entries]
    return with_checksum(_join(records, headers, spans, objects), repository.layout.hash)


def _new_entries(repository: Repository, stream: Sequence[Segment], headers: Sequence[SegmentHeader]) -> list[Entries]:
    """For each segment, the entries of objects that are neither in the repository nor in an earlier segment.

    A revert stores an object again, as a delta on its own descendant. Git dies on that with "duplicate base",
    whether the first copy is in this stream or in the repository.
    """
    seen = repository.present({entry.id.hex() for header in headers for entry in header.inline_index})
    new_entries = []
    for segment, header in zip(stream, headers, strict=True):
        entries = _all_entries(segment, header, repository.layout.id_bytes)
        new_entries.append({id: span for id, span in entries.items() if id not in seen})
        seen.update(entries)
    return new_entries


def _all_entries(segment: Segment, header: SegmentHeader, checksum_bytes: int) -> Entries:
    """The entries of a joinable segment, in stored order. Each ends where the next one starts."""
    index = sorted(header.inline_index, key=lambda entry: entry.offset)
    offsets = [*(entry.offset for entry in index), header.pack_size - checksum_bytes]
    is_ascending = offsets == sorted(set(offsets))
    if len(index) != segment.objects or offsets[0] != PACK_HEADER_BYTES or not is_ascending:
        raise ObjectDamaged(segment.id, "has an index that does not fit its pack")
    return {entry.id.hex(): span for entry, span in zip(index, pairwise(offsets), strict=True)}


def _join(
    records: Records, headers: Sequence[SegmentHeader], spans: Sequence[list[Span]], objects: int
) -> Iterator[bytes]:
    """A new pack header, and then each segment's spans of its own pack."""
    # One download for the chunks of all segments, so that prefetching carries on from one to the next.
    chunks: list[Chunk] = []
    for header, own_spans in zip(headers, spans, strict=True):
        if header.chunks:
            chunks += [header.chunks[number] for number in header.chunk_numbers(own_spans)]
    pieces = records.stream_chunks(chunks)

    yield pack_header(objects)
    for header, own_spans in zip(headers, spans, strict=True):
        if header.chunks:
            for number in header.chunk_numbers(own_spans):
                yield _within_spans(next(pieces), header.chunk_starts[number], own_spans)
        else:
            yield _within_spans(header.pack, 0, own_spans)


def _within_spans(piece: bytes, piece_start: int, spans: Collection[Span]) -> bytes:
    """The bytes of a piece of a pack that lie within the spans."""
    piece_stop = piece_start + len(piece)
    overlapping = ((start, stop) for start, stop in spans if start < piece_stop and stop > piece_start)
    return b"".join(piece[max(start - piece_start, 0) : stop - piece_start] for start, stop in overlapping)
