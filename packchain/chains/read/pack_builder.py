"""Building a self-contained pack out of single objects of a chain."""

import zlib
from collections.abc import Iterator
from typing import IO

from packchain.formats.pack_entry import TYPE_NUMBERS, encode_header
from packchain.formats.segment_header import pack_header

from .locator import ObjectLocation
from .object_reader import ObjectReader, PackEntry

# A delta with a larger result is never resolved in this process. It is copied with its bases, for git to resolve.
_LARGEST_RESOLVED_BYTES = 16 << 20
_PIECE_BYTES = 1 << 20


class PackBuilder:
    """Collects entries in a spool file, and gives them out as one pack.

    An entry is copied as it is stored, unless it is a delta whose base is not in the new pack.
    """

    def __init__(self, reader: ObjectReader, spool: IO[bytes]) -> None:
        self._reader = reader
        self._spool = spool
        # Where each entry starts in the spool. A delta names its base by id or by stored location, so both are keys.
        self._offsets: dict[str | ObjectLocation, int] = {}
        self.objects = 0

    def __contains__(self, id: str) -> bool:
        return id in self._offsets

    def add(self, id: str, entry: PackEntry) -> None:
        """Add an object, unless it is in the pack already."""
        if id in self._offsets:
            return
        if entry.location not in self._offsets:
            if self._can_copy(entry):
                self._copy(entry)
            elif self._reader.size(entry) > _LARGEST_RESOLVED_BYTES:
                self._copy_with_bases(entry)
            else:
                self._write_resolved(id, entry)
        self._offsets[id] = self._offsets[entry.location]

    def pieces(self) -> Iterator[bytes]:
        """The pack, without the checksum at its end."""
        yield pack_header(self.objects)
        self._spool.seek(0)
        while piece := self._spool.read(_PIECE_BYTES):
            yield piece

    def _can_copy(self, entry: PackEntry) -> bool:
        return entry.header.base is None or self._base_key(entry) in self._offsets

    def _base_key(self, delta: PackEntry) -> str | ObjectLocation:
        base = delta.header.base
        return base if isinstance(base, str) else self._reader.base_location(delta)

    def _copy(self, entry: PackEntry) -> None:
        """Copy an entry's compressed data. A delta becomes one by offset, on its base in the new pack."""
        distance = None
        if entry.header.base is not None:
            distance = self._spool.tell() - self._offsets[self._base_key(entry)]
        self._start_entry(entry, encode_header(entry.header.type, entry.header.size, distance))
        self._spool.writelines(self._reader.stored_bytes(entry))

    def _copy_with_bases(self, entry: PackEntry) -> None:
        """Copy a delta's chain, from the first link that can be copied up to the delta itself."""
        links = []
        for link in self._reader.delta_chain(entry):
            links.append(link)
            if self._can_copy(link):
                break
        base = None
        for link in reversed(links):
            if base:
                self._offsets[self._base_key(link)] = self._offsets[base.location]
            if link.location not in self._offsets:
                self._copy(link)
            base = link

    def _write_resolved(self, id: str, entry: PackEntry) -> None:
        found = self._reader.read(id, entry)
        self._start_entry(entry, encode_header(TYPE_NUMBERS[found.type], len(found.data)))
        self._spool.write(zlib.compress(found.data, zlib.Z_BEST_SPEED))  # As git does for a loose object.

    def _start_entry(self, entry: PackEntry, header: bytes) -> None:
        self._offsets[entry.location] = self._spool.tell()
        self._spool.write(header)
        self.objects += 1
