"""Segments joined into one sparse pack with their stored indexes, for git to read as a server reads its own.

Nothing here is checked against a git id, so only git's output may be kept, and only through `git index-pack`.
"""

import math
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import IO

from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged, RemoteDamaged
from packchain.formats.fields import Malformed
from packchain.formats.index import CRC_IN_RECORD, ID_IN_RECORD, OFFSET_IN_RECORD, SHORT_OFFSET_IN_RECORD, Index
from packchain.formats.manifest import Segment
from packchain.formats.pack_entry import LONGEST_HEADER, EntryHeader, parse_header
from packchain.formats.segment_header import PACK_HEADER_BYTES, Span, decode_segment_header, decode_shard, pack_header
from packchain.git.pack_index import INDEX_SIGNATURE, LARGE_OFFSET


class StagedPack:
    """A pack file with room for the entries of all its segments. Only the parts that are asked for are downloaded."""

    def __init__(self, session: Session, segments: Sequence[Segment], pack: IO[bytes], id_bytes: int) -> None:
        """The segments are given oldest first, and are known by their numbers in that order."""
        self._session = session
        self._segments = segments
        self._pack = pack
        self._id_bytes = id_bytes
        self._headers = session.records.get_many([segment.id for segment in segments], decode_segment_header)
        entry_bytes = (header.pack_size - PACK_HEADER_BYTES - id_bytes for header in self._headers)
        # For each segment, what to add to an offset in its own pack to get the offset in the staged one.
        *self._shifts, total_entry_bytes = accumulate(entry_bytes, initial=0)
        self._end_of_entries = PACK_HEADER_BYTES + total_entry_bytes
        self._index = _GitIndex(id_bytes, has_large_offsets=self._end_of_entries >= LARGE_OFFSET)
        # Pairs of a segment's number and a chunk's. A pack that is stored in its header counts as chunk 0.
        self._downloaded: set[tuple[int, int]] = set()

    @property
    def average_blob_bytes(self) -> float:
        """The average stored size of the blobs that lie in sections, which are those that can be left out."""
        sections = [section for header in self._headers for section in header.sections if section.type == "blob"]
        return sum(section.size for section in sections) / max(sum(section.objects for section in sections), 1)

    def write_index(self, file: IO[bytes]) -> None:
        """Merge the segments' indexes into one in git's format, and give the pack its header and its full size."""
        indexes = [self._read_whole_index(number) for number in range(len(self._segments))]
        for first_byte in range(256):
            records: list[bytes] = []
            for index, shift in zip(indexes, self._shifts, strict=True):
                records += index.records_starting_with(first_byte, shift)
            self._index.add_bucket(_with_unique_ids(sorted(records)))
        self._index.write(file)
        self._pack.write(pack_header(len(self._index)))
        self._pack.truncate(self._end_of_entries + self._id_bytes)
        self._pack.flush()

    def download_types(self, types: Collection[str]) -> None:
        """Download the sections of these types, and the whole of each segment that has no sections."""
        spans = []
        for header, shift in zip(self._headers, self._shifts, strict=True):
            if header.sections:
                own_spans = [span for section, span in header.section_spans() if section.type in types]
            else:
                own_spans = [(PACK_HEADER_BYTES, header.pack_size - self._id_bytes)]
            spans += [(shift + start, shift + stop) for start, stop in own_spans]
        self._download(spans)

    def download_objects(self, ids: Iterable[bytes], size_limit: float) -> None:
        """Download the objects and their delta bases.

        Of an object that is stored whole and reaches the limit, only the start comes, which tells its size.
        """
        offsets = {offset for offset in map(self._index.offset_of, ids) if offset}
        downloaded: set[int] = set()
        while offsets:
            self._download([(offset, min(offset + LONGEST_HEADER, self._end_of(offset))) for offset in offsets])
            needed = []
            bases = set()
            for offset in sorted(offsets):
                entry = self._read_entry_header(offset)
                if entry.base is not None or entry.size < size_limit:
                    needed.append(offset)
                base = self._base_offset(offset, entry)
                if base is not None and base > 0:
                    bases.add(base)
            self._download([(offset, self._end_of(offset)) for offset in needed])
            downloaded.update(needed)
            offsets = bases - downloaded
            size_limit = math.inf  # A base is needed whatever its size.

    def _read_whole_index(self, number: int) -> Index:
        header = self._headers[number]
        segment = self._segments[number]
        index = header.inline_index
        if header.shards:
            index = Index.joined(self._session.records.stream([shard.id for shard in header.shards], decode_shard))
        if len(index) != segment.objects or index.id_bytes != self._id_bytes:
            raise ObjectDamaged(segment.id, "has an index that does not fit its pack")
        return index

    def _read_entry_header(self, offset: int) -> EntryHeader:
        self._pack.seek(offset)
        try:
            return parse_header(self._pack.read(LONGEST_HEADER), 2 * self._id_bytes)
        except Malformed as problem:
            raise ObjectDamaged(self._segments[self._segment_at(offset)].id, str(problem)) from None

    def _base_offset(self, offset: int, entry: EntryHeader) -> int | None:
        """Where the base of the entry at that offset starts. None if it has no base in this pack."""
        if entry.base is None:
            return None
        if isinstance(entry.base, int):
            return offset - entry.base
        return self._index.offset_of(bytes.fromhex(entry.base))

    @cached_property
    def _entry_starts(self) -> list[int]:
        return [*sorted(self._index.offsets()), self._end_of_entries]

    def _end_of(self, offset: int) -> int:
        """Where the entry that starts at this offset ends."""
        if not PACK_HEADER_BYTES <= offset < self._end_of_entries:
            raise RemoteDamaged("an index or a delta points outside its pack; run `gitwal doctor --full`")
        return self._entry_starts[bisect_right(self._entry_starts, offset)]

    def _segment_at(self, offset: int) -> int:
        return bisect_right(self._shifts, offset - PACK_HEADER_BYTES) - 1

    def _download(self, spans: Iterable[Span]) -> None:
        """Download the chunks that hold these spans of the staged pack, each only once. No span crosses segments."""
        missing = sorted(self._chunks_of(spans) - self._downloaded)
        self._downloaded.update(missing)
        stored = [self._headers[number].chunks[chunk] for number, chunk in missing if self._headers[number].chunks]
        progress = self._session.count("Downloading", sum(chunk.size for chunk in stored))
        pieces = self._session.records.stream_chunks(stored)
        for number, chunk in missing:
            header = self._headers[number]
            if header.chunks:
                piece = next(pieces)
                self._write_piece(number, header.chunk_starts[chunk], piece)
            else:
                piece = header.pack
                self._write_piece(number, 0, piece)
            progress.add(len(piece))
        self._pack.flush()
        progress.finish()

    def _chunks_of(self, spans: Iterable[Span]) -> set[tuple[int, int]]:
        chunks: set[tuple[int, int]] = set()
        for start, stop in spans:
            number = self._segment_at(start)
            header = self._headers[number]
            if header.chunks:
                shift = self._shifts[number]
                own_span = (start - shift, min(stop - shift, header.pack_size))
                chunks.update((number, chunk) for chunk in header.chunk_numbers([own_span]))
            else:
                chunks.add((number, 0))
        return chunks

    def _write_piece(self, number: int, start: int, piece: bytes) -> None:
        """Write a piece that lies at `start` in a segment's own pack, but not that pack's header or checksum."""
        end_of_entries = self._headers[number].pack_size - self._id_bytes
        first = max(PACK_HEADER_BYTES - start, 0)
        last = max(end_of_entries - start, 0)
        self._pack.seek(self._shifts[number] + start + first)
        self._pack.write(memoryview(piece)[first:last])


class _GitIndex:
    """The tables of a pack index of git's version 2.

    For 400,000 objects, building and writing this takes 0.3 s. Dulwich's writer takes five times as long.
    """

    def __init__(self, id_bytes: int, *, has_large_offsets: bool) -> None:
        self._id_bytes = id_bytes
        self._has_large_offsets = has_large_offsets
        self._fan_out: list[int] = []
        self._ids = bytearray()
        self._crcs = bytearray()
        self._offsets = bytearray()
        self._large_offsets: list[int] = []

    def __len__(self) -> int:
        return len(self._crcs) // 4

    def add_bucket(self, records: list[bytes]) -> None:
        """Add the sorted records of the ids with the next first byte. Call this once for each of the 256."""
        self._ids += b"".join([record[ID_IN_RECORD] for record in records])
        self._crcs += b"".join([record[CRC_IN_RECORD] for record in records])
        if self._has_large_offsets:
            for record in records:
                self._add_offset(int.from_bytes(record[OFFSET_IN_RECORD]))
        else:
            self._offsets += b"".join([record[SHORT_OFFSET_IN_RECORD] for record in records])
        self._fan_out.append(len(self))

    def write(self, file: IO[bytes]) -> None:
        fan_out = struct.pack(">256I", *self._fan_out)
        large_offsets = struct.pack(f">{len(self._large_offsets)}Q", *self._large_offsets)
        # Git only compares the pack's checksum here with the end of the pack, which is zeros too.
        checksums = bytes(2 * self._id_bytes)
        file.writelines([INDEX_SIGNATURE, fan_out, self._ids, self._crcs, self._offsets, large_offsets, checksums])

    def offsets(self) -> Iterable[int]:
        return map(self._offset_at, range(len(self)))

    def offset_of(self, id: bytes) -> int | None:
        starts = range(0, len(self._ids), len(id))
        position = bisect_left(starts, id, key=lambda start: bytes(self._ids[start : start + len(id)]))
        if not self._ids.startswith(id, position * len(id)):
            return None
        return self._offset_at(position)

    def _add_offset(self, offset: int) -> None:
        if offset < LARGE_OFFSET:
            self._offsets += offset.to_bytes(4)
        else:
            self._offsets += (LARGE_OFFSET + len(self._large_offsets)).to_bytes(4)
            self._large_offsets.append(offset)

    def _offset_at(self, position: int) -> int:
        offset = int.from_bytes(self._offsets[4 * position : 4 * position + 4])
        return offset if offset < LARGE_OFFSET else self._large_offsets[offset - LARGE_OFFSET]


def _with_unique_ids(records: list[bytes]) -> list[bytes]:
    """Make each id in these sorted records mean its oldest copy, as a newer one may be a delta on its own descendant.

    The other copies stay listed, because git takes an entry to end where the next listed one starts.
    Each gets a made-up id, whose last bytes are its offset.
    """
    if len({record[ID_IN_RECORD] for record in records}) == len(records):
        return records
    unique = records[:1]
    for previous, record in pairwise(records):
        id = record[ID_IN_RECORD]
        if id == previous[ID_IN_RECORD]:
            offset = record[OFFSET_IN_RECORD]
            unique.append(id[: -len(offset)] + offset + record[len(id) :])
        else:
            unique.append(record)
    return sorted(unique)
