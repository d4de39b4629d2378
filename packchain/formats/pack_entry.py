"""One entry of a git pack, read in pieces.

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
_BY_OFFSET, _BY_ID = 6, 7
_PIECE_BYTES = 1 << 20
_number = re.compile(rb"[\x80-\xff]{0,9}[\x00-\x7f]").match


class EntryHeader(NamedTuple):
    type: int
    size: int
    """Inflated: that of the delta, where the entry is one."""
    base: int | str | None
    """A delta's base: how far back in the pack, or its id."""
    length: int


def parse_header(data: bytes, id_length: int) -> EntryHeader:
    groups = number_at(data, 0)
    type, length = groups[0] >> 4 & 7, len(groups)
    size = number(groups[0] & 15 | little_endian(groups[1:]) << 4)
    if type == _BY_OFFSET:
        distance = -1
        for group in (groups := number_at(data, length)):
            distance = (distance + 1) << 7 | group & 0x7F
        return EntryHeader(type, size, distance, length + len(groups))
    end = length + id_length // 2
    if type == _BY_ID and end <= len(data):
        return EntryHeader(type, size, data[length:end].hex(), end)
    if type not in TYPE_NAMES:
        raise Malformed("holds a broken pack entry")
    return EntryHeader(type, size, None, length)


def number_at(data: bytes, start: int) -> bytes:
    """The bytes of one of git's numbers: each but the last has its top bit set."""
    if not (groups := _number(data, start)):
        raise Malformed("holds a broken pack entry")
    return groups[0]


def little_endian(groups: bytes) -> int:
    value = 0
    for group in reversed(groups):
        value = value << 7 | group & 0x7F
    return value


def encode_header(type: int, size: int, distance: int | None = None) -> bytes:
    """With a distance, that of a delta on the entry so many bytes back."""
    header = [(type if distance is None else _BY_OFFSET) << 4 | size & 15]
    size >>= 4
    while size:
        header[-1] |= 0x80
        header.append(size & 0x7F)
        size >>= 7
    base = [] if distance is None else [distance & 0x7F]
    while distance and (distance := distance >> 7):
        base.insert(0, 0x80 | (distance - 1) & 0x7F)
        distance -= 1
    return bytes(header + base)


def inflate(source: Iterable[memoryview], size: int) -> Iterator[tuple[bytes, bytes]]:
    """Pairs of stored and inflated bytes, up to the end of the zlib stream, which must make exactly `size`."""
    inflater = zlib.decompressobj()
    for piece in source:
        waiting: bytes | memoryview = piece
        while True:
            try:
                inflated = inflater.decompress(waiting, _PIECE_BYTES)
            except zlib.error:
                raise Malformed("holds a pack entry that cannot be inflated") from None
            size -= len(inflated)
            if size < 0 or (inflater.eof and size):
                raise Malformed("holds a pack entry that is not the size it claims")
            rest = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            yield bytes(waiting[: len(waiting) - len(rest)]), inflated
            if inflater.eof:
                return
            waiting = rest
            if not waiting and len(inflated) < _PIECE_BYTES:
                break
    raise Malformed("holds a pack entry that is cut short")
