"""A segment's index, or a part of one: fixed-size records sorted by git object id.

One byte gives the length of an id. Each record is an id, a 6-byte offset into the pack, and the CRC-32
of the pack entry, as git's own index has it.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from .fields import Malformed

_OFFSET_AND_CRC_BYTES = 10
_CRC_BITS = 32
# The fields of a record. They count from its end, so they hold for ids of either length.
ID_IN_RECORD = slice(None, -10)
OFFSET_IN_RECORD = slice(-10, -4)
SHORT_OFFSET_IN_RECORD = slice(-8, -4)  # The low four bytes of the offset.
CRC_IN_RECORD = slice(-4, None)


class IndexEntry(NamedTuple):
    """One record, decoded."""

    id: bytes
    offset: int
    crc: int


def encode_records(entries: Iterable[tuple[bytes, int, int]], shift: int = 0) -> Iterator[bytes]:
    """A record for each id, offset and CRC, with `shift` added to the offset. Records sort as their ids do."""
    for id, offset, crc in entries:
        yield id + (((offset + shift) << _CRC_BITS) | crc).to_bytes(_OFFSET_AND_CRC_BYTES)


def id_in(record: bytes) -> bytes:
    return record[ID_IN_RECORD]


def encode_index(records: Sequence[bytes]) -> bytes:
    """An index of records that are sorted already. One without records is empty."""
    if not records:
        return b""
    return bytes([len(id_in(records[0]))]) + b"".join(records)


class Index:
    """A stored index. It is searched in place, and a record is decoded only when it is asked for."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.id_bytes = data[0] if data else 20
        self._record_bytes = self.id_bytes + _OFFSET_AND_CRC_BYTES
        self._record_starts = range(1, len(data), self._record_bytes)
        has_partial_record = bool(data) and (len(data) - 1) % self._record_bytes != 0
        if self.id_bytes not in (20, 32) or has_partial_record:
            raise Malformed("is not a valid index")

    @classmethod
    def joined(cls, shards: Iterable["Index"]) -> "Index":
        """One index of all the shards, given in order."""
        pieces: list[bytes] = []
        for shard in shards:
            # Only the first keeps the byte that gives the length of an id.
            pieces.append(shard._data[1:] if pieces else shard._data)
        return cls(b"".join(pieces))

    def __len__(self) -> int:
        return len(self._record_starts)

    def __iter__(self) -> Iterator[IndexEntry]:
        return map(self._entry_at, self._record_starts)

    def offset_of(self, object_id: str) -> int | None:
        """Where an object starts in the pack, or None if it is not listed."""
        wanted = bytes.fromhex(object_id)
        position = bisect_left(self._record_starts, wanted, key=self._id_at)
        if position == len(self) or self._id_at(self._record_starts[position]) != wanted:
            return None
        return self._entry_at(self._record_starts[position]).offset

    def offsets_of(self, object_ids: Iterable[str]) -> dict[str, int]:
        """Where each of the objects that are listed starts in the pack."""
        offsets = ((id, self.offset_of(id)) for id in object_ids)
        return {id: offset for id, offset in offsets if offset is not None}

    def records_starting_with(self, first_byte: int, shift: int) -> list[bytes]:
        """The records whose ids start with this byte, with `shift` added to their offsets."""
        data = self._data
        size = self._record_bytes
        first = bisect_left(self._record_starts, first_byte, key=data.__getitem__)
        end = bisect_left(self._record_starts, first_byte + 1, key=data.__getitem__)
        records = [data[start : start + size] for start in self._record_starts[first:end]]
        if not shift:
            return records
        try:
            # Adding to the whole record, read as one number, is the fastest way to add to its offset.
            return [(int.from_bytes(record) + (shift << _CRC_BITS)).to_bytes(size) for record in records]
        except OverflowError:
            return []  # Only a forged record overflows. The objects then count as lost.

    def _id_at(self, start: int) -> bytes:
        return self._data[start : start + self.id_bytes]

    def _entry_at(self, start: int) -> IndexEntry:
        offset_and_crc = int.from_bytes(self._data[start + self.id_bytes : start + self._record_bytes])
        return IndexEntry(self._id_at(start), offset_and_crc >> _CRC_BITS, offset_and_crc & 0xFFFFFFFF)
