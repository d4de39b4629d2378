"""A segment's index, or a part of one: fixed-size records sorted by git object id.

One byte gives the length of an id. Each record is an id, a 6-byte offset into the pack, and the CRC-32
of the pack entry, as git's own index has it.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from .fields import Malformed

_NUMBER_BYTES = 6 + 4


class IndexEntry(NamedTuple):
    id: bytes
    offset: int
    crc: int


def encode_records(entries: Iterable[tuple[bytes, int, int]], shift: int = 0) -> Iterator[bytes]:
    """Of (id, offset, CRC), with the offsets moved on by `shift`. Records sort as their ids do."""
    return (id + (offset + shift << 32 | crc).to_bytes(_NUMBER_BYTES) for id, offset, crc in entries)


def id_in(record: bytes) -> bytes:
    return record[:-_NUMBER_BYTES]


def encode_index(records: Sequence[bytes]) -> bytes:
    return bytes([len(id_in(records[0]))]) + b"".join(records) if records else b""


class Index:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.id_bytes = data[0] if data else 20
        self._record_bytes = self.id_bytes + _NUMBER_BYTES
        self._starts = range(1, len(data), self._record_bytes)
        if self.id_bytes not in (20, 32) or (data and (len(data) - 1) % self._record_bytes):
            raise Malformed("is not a valid index")

    @classmethod
    def joined(cls, shards: Iterable["Index"]) -> "Index":
        return cls(b"".join(shard._data[1 if number else 0 :] for number, shard in enumerate(shards)))

    def records_from(self, first_byte: int, shift: int) -> list[bytes]:
        """Of the ids that start with this byte, with their offsets moved on by `shift`."""
        data, size = self._data, self._record_bytes
        first, last = (bisect_left(self._starts, byte, key=data.__getitem__) for byte in (first_byte, first_byte + 1))
        records = [data[start : start + size] for start in self._starts[first:last]]
        try:
            return [(int.from_bytes(record) + (shift << 32)).to_bytes(size) for record in records] if shift else records
        except OverflowError:
            return []

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[IndexEntry]:
        return map(self._entry, self._starts)

    def offset_of(self, object_id: str) -> int | None:
        wanted = bytes.fromhex(object_id)
        position = bisect_left(self._starts, wanted, key=self._id)
        if position == len(self) or self._id(self._starts[position]) != wanted:
            return None
        return self._entry(self._starts[position]).offset

    def _id(self, start: int) -> bytes:
        return self._data[start : start + self.id_bytes]

    def _entry(self, start: int) -> IndexEntry:
        numbers = int.from_bytes(self._data[start + self.id_bytes : start + self._record_bytes])
        return IndexEntry(self._id(start), numbers >> 32, numbers & 0xFFFFFFFF)
