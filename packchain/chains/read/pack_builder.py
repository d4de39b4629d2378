"""Building a self-contained pack out of single objects of a chain."""

import zlib
from collections.abc import Iterator
from typing import IO

from packchain.formats.pack_entry import TYPE_NUMBERS, encode_header
from packchain.formats.segment_header import pack_header

from .locator import Place
from .object_reader import ObjectReader, PackEntry

# A larger delta is never resolved in this process: it is copied with its bases, for git to resolve.
_RESOLVED_BYTES = 16 << 20


class PackBuilder:
    """Entries are copied as they are stored wherever that is possible."""

    def __init__(self, reader: ObjectReader, spool: IO[bytes]) -> None:
        self._reader = reader
        self._spool = spool
        self._offsets: dict[str | Place, int] = {}
        self.objects = 0

    def __contains__(self, id: str) -> bool:
        return id in self._offsets

    def add(self, id: str, entry: PackEntry) -> None:
        if id in self._offsets:
            return
        if entry.place not in self._offsets:
            if entry.header.base is None or self._base_offset(entry) is not None:
                self._copy(entry)
            elif self._reader.size(entry) > _RESOLVED_BYTES:
                self._copy_with_bases(entry)
            else:
                found = self._reader.read(id, entry)
                self._begin(entry, encode_header(TYPE_NUMBERS[found.type], len(found.data)))
                self._spool.write(zlib.compress(found.data))
        self._offsets[id] = self._offsets[entry.place]

    def pieces(self) -> Iterator[bytes]:
        """The pack, but for its checksum."""
        yield pack_header(self.objects)
        self._spool.seek(0)
        yield from iter(lambda: self._spool.read(1 << 20), b"")

    def _base_offset(self, entry: PackEntry) -> int | None:
        base = entry.header.base
        return self._offsets.get(base if isinstance(base, str) else self._reader.base_place(entry))

    def _copy_with_bases(self, entry: PackEntry) -> None:
        links = []
        for link in self._reader.delta_chain(entry):
            links.append(link)
            if link.header.base is not None and self._base_offset(link) is not None:
                break
        for position in reversed(range(len(links))):
            link = links[position]
            if link.place not in self._offsets:
                self._copy(link)
            if position and isinstance(id := links[position - 1].header.base, str):
                self._offsets[id] = self._offsets[link.place]

    def _copy(self, entry: PackEntry) -> None:
        base = None if entry.header.base is None else self._base_offset(entry)
        distance = None if base is None else self._spool.tell() - base
        self._begin(entry, encode_header(entry.header.type, entry.header.size, distance))
        self._spool.writelines(self._reader.stored_bytes(entry))

    def _begin(self, entry: PackEntry, header: bytes) -> None:
        self._offsets[entry.place] = self._spool.tell()
        self._spool.write(header)
        self.objects += 1
