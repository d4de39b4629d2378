"""The header and the compressed data of one entry in a git pack, as gitformat-pack(5) describes them.

Dulwich's own readers inflate an entry whole, and importing them would add 18 ms to each lazy fetch.
"""

import re
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .fields import Malformed, number

TYPE_NAMES = {1: "commit", 2: "tree", 3: "blob", 4: "tag"}
TYPE_NUMBERS = {name: number for number, name in TYPE_NAMES.items()}
LONGEST_HEADER = 64
_OFS_DELTA = 6
_REF_DELTA = 7
# Each byte of a varint holds seven bits of the number. Its top bit says that another byte follows.
_MORE = 0x80
_SEVEN_BITS = 0x7F
_varint = re.compile(rb"[\x80-\xff]{0,9}[\x00-\x7f]").match
_PIECE_BYTES = 1 << 20


class EntryHeader(NamedTuple):
    """What precedes an entry's compressed data."""

    type: int
    size: int
    """The inflated size of the data. For a delta, that is the size of the delta, not of its result."""
    base: int | str | None
    """A delta's base: how many bytes back in the pack it starts, or its id. None for a whole object."""
    length: int
    """The size of this header."""


def parse_header(data: bytes, id_length: int) -> EntryHeader:
    """Parse the header at the start of `data`. `id_length` is that of a git id in hex digits."""
    # The first byte of the varint holds three bits of type, and only four of the size.
    type_and_size = varint_at(data, 0)
    type = (type_and_size[0] >> 4) & 0b111
    size = number((type_and_size[0] & 0b1111) | (decode_varint(type_and_size[1:]) << 4))
    length = len(type_and_size)
    if type in TYPE_NAMES:
        return EntryHeader(type, size, None, length)
    if type == _OFS_DELTA:
        distance = varint_at(data, length)
        return EntryHeader(type, size, _decode_distance(distance), length + len(distance))
    end = length + id_length // 2
    if type == _REF_DELTA and end <= len(data):
        return EntryHeader(type, size, data[length:end].hex(), end)
    raise Malformed("holds a broken pack entry")


def encode_header(type: int, size: int, distance: int | None = None) -> bytes:
    """The header of a whole object or, with a distance, of a delta on the entry that many bytes back."""
    if distance is not None:
        type = _OFS_DELTA
    header = bytearray([(type << 4) | (size & 0b1111)])
    size >>= 4
    while size:
        header[-1] |= _MORE
        header.append(size & _SEVEN_BITS)
        size >>= 7
    if distance is not None:
        header += _encode_distance(distance)
    return bytes(header)


def varint_at(data: bytes, start: int) -> bytes:
    """The bytes of the varint that starts there."""
    match = _varint(data, start)
    if not match:
        raise Malformed("holds a broken pack entry")
    return match[0]


def decode_varint(varint: bytes) -> int:
    """The value of a size, whose lowest bits come first."""
    value = 0
    for byte in reversed(varint):
        value = (value << 7) | (byte & _SEVEN_BITS)
    return value


def _decode_distance(varint: bytes) -> int:
    """The distance to a delta's base. Its highest bits come first, and each byte before the last counts one more."""
    distance = -1
    for byte in varint:
        distance = ((distance + 1) << 7) | (byte & _SEVEN_BITS)
    return distance


def _encode_distance(distance: int) -> bytes:
    varint = [distance & _SEVEN_BITS]
    distance >>= 7
    while distance:
        distance -= 1
        varint.insert(0, _MORE | (distance & _SEVEN_BITS))
        distance >>= 7
    return bytes(varint)


def inflate(source: Iterable[memoryview], size: int) -> Iterator[tuple[bytes, bytes]]:
    """Inflate the zlib stream at the start of `source`, which must make exactly `size` bytes.

    Yields pairs of the stored bytes that were consumed and the bytes that they made, at most a megabyte at a time.
    """
    inflater = zlib.decompressobj()
    remaining = size
    for piece in source:
        unread: bytes | memoryview = piece
        while True:
            try:
                inflated = inflater.decompress(unread, _PIECE_BYTES)
            except zlib.error:
                raise Malformed("holds a pack entry that cannot be inflated") from None
            remaining -= len(inflated)
            if remaining < 0 or (inflater.eof and remaining):
                raise Malformed("holds a pack entry that is not the size it claims")
            rest = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            yield bytes(unread[: len(unread) - len(rest)]), inflated
            if inflater.eof:
                return
            unread = rest
            if not unread and len(inflated) < _PIECE_BYTES:
                break  # Zlib holds nothing back, and needs the next piece.
    raise Malformed("holds a pack entry that is cut short")
