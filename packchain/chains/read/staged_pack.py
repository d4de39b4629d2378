"""Segments joined into one sparse pack with their stored indexes, for git to read as a server reads its own.

Nothing here is checked against a git id, so only git's output may be kept, through `index-pack`.
"""

import struct
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import accumulate, chain, pairwise
from typing import IO

from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged, RemoteDamaged
from packchain.formats.fields import Malformed
from packchain.formats.index import Index
from packchain.formats.manifest import Segment
from packchain.formats.pack_entry import LONGEST_HEADER, parse_header
from packchain.formats.segment_header import PACK_HEADER_BYTES, Span, decode_segment_header, decode_shard, pack_header

_INDEX_MAGIC = b"\xfftOc\0\0\0\2"
_INDIRECT = 1 << 31


class StagedPack:
    """The segments, given oldest first, are written only as they are asked for."""

    def __init__(self, session: Session, segments: Sequence[Segment], pack: IO[bytes], id_bytes: int) -> None:
        self._session = session
        self._segments = segments
        self._pack = pack
        self._id_bytes = id_bytes
        self._headers = session.records.get_many([segment.id for segment in segments], decode_segment_header)
        sizes = (header.pack_size - PACK_HEADER_BYTES - id_bytes for header in self._headers)
        # What to add to an offset in each segment's own pack.
        self._shifts = list(accumulate(sizes, initial=0))
        self._written: set[tuple[int, int]] = set()
        self._ids, self._offsets = bytearray(), bytearray()
        self._large: list[int] = []

    @property
    def blob_bytes_each(self) -> float:
        """Of those that can be left out."""
        sections = [section for header in self._headers for section in header.sections if section.type == "blob"]
        return sum(section.size for section in sections) / max(sum(section.objects for section in sections), 1)

    def write_index(self, file: IO[bytes]) -> None:
        """In git's version 2. For 400,000 objects this takes 0.3 s, and dulwich's writer five times that."""
        indexes = [self._whole_index(number) for number in range(len(self._segments))]
        crcs, fan_out = bytearray(), []
        for first_byte in range(256):
            runs = (index.records_from(first_byte, shift) for index, shift in zip(indexes, self._shifts, strict=False))
            records = self._without_repeats(sorted(chain.from_iterable(runs)))
            self._ids += b"".join([record[:-10] for record in records])
            crcs += b"".join([record[-4:] for record in records])
            if self._shifts[-1] + PACK_HEADER_BYTES < _INDIRECT:
                self._offsets += b"".join([record[-8:-4] for record in records])
            else:
                self._offsets += b"".join([self._offset_field(int.from_bytes(record[-10:-4])) for record in records])
            fan_out.append(len(crcs) // 4)
        large = struct.pack(f">{len(self._large)}Q", *self._large)
        checksums = bytes(2 * self._id_bytes)  # Git only compares the pack's with the end of the pack.
        file.writelines(
            [_INDEX_MAGIC, struct.pack(">256I", *fan_out), self._ids, crcs, self._offsets, large, checksums]
        )
        self._pack.write(pack_header(fan_out[-1]))
        self._pack.truncate(PACK_HEADER_BYTES + self._shifts[-1] + self._id_bytes)
        self._pack.flush()

    def write_types(self, types: Collection[str]) -> None:
        """The sections of these types, and all of a segment that has none."""
        spans = []
        for header, shift, end in zip(self._headers, self._shifts, self._shifts[1:], strict=False):
            own = [span for section, span in header.section_spans() if section.type in types]
            spans += [(shift + start, shift + stop) for start, stop in own]
            if not header.sections:
                spans.append((shift + PACK_HEADER_BYTES, end + PACK_HEADER_BYTES))
        self._write(spans)

    def write_objects(self, ids: Iterable[bytes], below: float) -> None:
        """The objects and their delta bases. Of one that is whole and not below that size, only the start."""
        level = dict.fromkeys(filter(None, map(self._offset_of, ids)), below)
        whole: set[int] = set()
        while level:
            self._write([(offset, min(offset + LONGEST_HEADER, self._end_of(offset))) for offset in level])
            bases, needed = [], []
            for offset, limit in level.items():
                self._pack.seek(offset)
                try:
                    entry_header = parse_header(self._pack.read(LONGEST_HEADER), 2 * self._id_bytes)
                except Malformed as problem:
                    raise ObjectDamaged(self._segments[self._number_at(offset)].id, str(problem)) from None
                if entry_header.base is not None or entry_header.size < limit:
                    needed.append(offset)
                if entry_header.base is not None:
                    base = entry_header.base
                    bases.append(offset - base if isinstance(base, int) else self._offset_of(bytes.fromhex(base)))
            self._write([(offset, self._end_of(offset)) for offset in needed])
            whole.update(needed)
            level = dict.fromkeys(sorted({base for base in bases if base and base > 0} - whole), float("inf"))

    def _whole_index(self, number: int) -> Index:
        header, segment = self._headers[number], self._segments[number]
        shards = self._session.records.stream([shard.id for shard in header.shards], decode_shard)
        index = Index.joined(shards) if header.shards else header.front
        if len(index) != segment.objects or index.id_bytes != self._id_bytes:
            raise ObjectDamaged(segment.id, "has an index that does not fit its pack")
        return index

    def _without_repeats(self, records: list[bytes]) -> list[bytes]:
        """An id means its oldest copy, since a newer one may be a delta on its own descendant.

        The others stay under made-up ids, as git takes an entry to end where the next listed one starts.
        """
        if len({record[:-10] for record in records}) == len(records):
            return records
        return sorted(
            record[:-16] + record[-10:-4] + record[-10:] if record[:-10] == before[:-10] else record
            for before, record in pairwise([b"", *records])
        )

    def _offset_field(self, offset: int) -> bytes:
        if offset >= _INDIRECT:
            self._large.append(offset)
        return (offset if offset < _INDIRECT else _INDIRECT + len(self._large) - 1).to_bytes(4)

    def _offset_at(self, position: int) -> int:
        offset = int.from_bytes(self._offsets[4 * position : 4 * position + 4])
        return offset if offset < _INDIRECT else self._large[offset - _INDIRECT]

    def _offset_of(self, id: bytes) -> int | None:
        starts = range(0, len(self._ids), len(id))
        position = bisect_left(starts, id, key=lambda start: bytes(self._ids[start : start + len(id)]))
        return self._offset_at(position) if self._ids.startswith(id, position * len(id)) else None

    @cached_property
    def _starts(self) -> list[int]:
        return [*sorted(map(self._offset_at, range(len(self._offsets) // 4))), self._shifts[-1] + PACK_HEADER_BYTES]

    def _end_of(self, offset: int) -> int:
        if not PACK_HEADER_BYTES <= offset < self._shifts[-1] + PACK_HEADER_BYTES:
            raise RemoteDamaged("an index or a delta points outside its pack; run `gitwal doctor --full`")
        return self._starts[bisect_right(self._starts, offset)]

    def _number_at(self, offset: int) -> int:
        return bisect_right(self._shifts, offset - PACK_HEADER_BYTES) - 1

    def _write(self, spans: Iterable[Span]) -> None:
        """Whole chunks, and each only once. No span crosses segments."""
        wanted: set[tuple[int, int]] = set()
        for start, stop in spans:
            number = self._number_at(start)
            header, shift = self._headers[number], self._shifts[number]
            own = (start - shift, min(stop - shift, header.pack_size))
            wanted.update((number, chunk) for chunk in (header.chunk_numbers([own]) if header.chunks else [0]))
        places = sorted(wanted - self._written)
        self._written |= wanted
        chunks = [header.chunks[chunk] for number, chunk in places if (header := self._headers[number]).chunks]
        progress = self._session.count("Downloading", sum(chunk.size for chunk in chunks))
        pieces = self._session.records.stream_chunks(chunks)
        for number, chunk in places:
            header = self._headers[number]
            start, piece = (header.chunk_starts[chunk], next(pieces)) if header.chunks else (0, header.pack)
            skipped = max(PACK_HEADER_BYTES - start, 0)
            self._pack.seek(self._shifts[number] + start + skipped)
            self._pack.write(memoryview(piece)[skipped : max(header.pack_size - self._id_bytes - start, 0)])
            progress.add(len(piece))
        self._pack.flush()
        progress.finish()
