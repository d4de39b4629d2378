"""Reading any git object from a chain by its id, from only the chunks that hold it and its delta bases."""

import os
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import NamedTuple, TypeVar, cast

from packchain.chains.state.records import Records
from packchain.errors import ObjectDamaged, RemoteDamaged
from packchain.formats import git_objects
from packchain.formats.fields import Malformed
from packchain.formats.git_objects import Commit, TreeItem
from packchain.formats.limits import (
    MAX_DELTA_BYTES,
    MAX_DELTA_CHAIN_BYTES,
    MAX_DELTA_DEPTH,
    MAX_PARSED_OBJECT_BYTES,
    MAX_TAG_DEPTH,
)
from packchain.formats.pack_entry import LONGEST_HEADER, TYPE_NAMES, EntryHeader, inflate, parse_header
from packchain.formats.segment_header import PACK_HEADER_BYTES, Chunk, SegmentHeader, decode_chunk
from packchain.tasks import Task, batched

from .catalog import Catalog, git_object_lost
from .locator import Locator, ObjectLocation

Parsed = TypeVar("Parsed")

# A blob above this size streams from the store, unless it is a delta.
STREAMED_BYTES = 4 << 20
_PREFETCHED_CHUNKS = 16
_LARGEST_SLICE_BYTES = 64 << 10


class GitObject(NamedTuple):
    """An object's type and its inflated content."""

    type: str
    data: bytes


class PackEntry(NamedTuple):
    """An object as it is stored: whole, or as a delta."""

    location: ObjectLocation
    header: EntryHeader


class ObjectReader:
    """Reads git objects from the segments of a catalog. Safe across threads.

    Where a method takes an `entry` beside an id, that only saves looking the id up again.
    """

    def __init__(self, records: Records, catalog: Catalog, id_length: int) -> None:
        """`id_length` is that of a git id in hex digits."""
        self._records = records
        self._locator = Locator(records, catalog)
        self._id_length = id_length

    def prefetch_newest(self, types: Collection[str], most_bytes: int) -> None:
        """Prepare for reads near the first chain's tip. `Locator.prefetch_newest` says what is read."""
        _start_importing_delta_code()
        self._locator.prefetch_newest(types, most_bytes)

    def prefetch(self, ids: Collection[str], most_bytes: int) -> None:
        """Read the chunks in which the objects start all at once, unless they exceed `most_bytes`."""
        chunks = {self._chunk_at(location) for location in self._locator.locate(ids).values()}
        self._locator.prefetch_chunks(sorted(filter(None, chunks)), most_bytes)

    def held(self, ids: Collection[str]) -> set[str]:
        """Those of the objects that the chains hold."""
        return set(self._locator.locate(ids))

    def first_within(self, ids: Sequence[str], most_bytes: int) -> list[str]:
        """The first of the objects that the chains hold, as many as start in chunks of `most_bytes` in all."""
        locations = self._locator.locate(ids)
        chunks: set[Chunk] = set()
        taken = []
        for id in ids:
            if id not in locations:
                continue
            chunk = self._chunk_at(locations[id])
            if chunk:
                chunks.add(chunk)
            if sum(chunk.size for chunk in chunks) > most_bytes:
                break
            taken.append(id)
        return taken

    def types_of(self, ids: Collection[str]) -> dict[str, str]:
        """The type of each of the objects that the chains hold."""
        types = {}
        unknown = []
        for id, location in self._locator.locate(ids).items():
            # A section tells the type without a download. But tags are stored among the commits.
            section = self._locator.header(location.segment).section_at(location.offset)
            if section and section.type != "commit":
                types[id] = section.type
            else:
                unknown.append(id)
        for id, entry in self.entries(unknown):
            types[id] = self.type_of(entry)
        return types

    def entry(self, id: str) -> PackEntry:
        return self._entry_at(self._locate_all([id])[id])

    def entries(self, ids: Collection[str]) -> Iterator[tuple[str, PackEntry]]:
        """The objects' entries in stored order, so that bases come before their deltas. Chunks are prefetched."""
        located = sorted((location, id) for id, location in self._locate_all(ids).items())
        chunks = [self._chunk_at(location) for location, _ in located]
        distinct_chunks = dict.fromkeys(chunk.id for chunk in chunks if chunk)
        batches = list(batched(distinct_chunks, _PREFETCHED_CHUNKS))
        batch_starts = {batch[0] for batch in batches}
        downloads = self._records.get_ahead(batches, decode_chunk)
        for (location, id), chunk in zip(located, chunks, strict=True):
            if chunk and chunk.id in batch_starts:
                batch_starts.remove(chunk.id)
                next(downloads)  # Waits until this batch is in the cache, and starts on the next.
            yield id, self._entry_at(location)

    def read(self, id: str, entry: PackEntry | None = None, limit: int = MAX_DELTA_BYTES) -> GitObject:
        """The whole object, checked against its id. The limit on its size holds for its delta bases too."""
        entry = entry or self.entry(id)
        found = self._resolve(entry, limit)
        checksum = git_objects.hasher(id, found.type, len(found.data))
        checksum.update(found.data)
        _check_id(id, checksum.hexdigest(), entry)
        return found

    def stream(self, id: str, entry: PackEntry | None = None) -> tuple[int, Iterator[bytes]]:
        """An object's size, and its content in pieces. A large one is checked against its id only at the end."""
        entry = entry or self.entry(id)
        if entry.header.base is None and entry.header.size > STREAMED_BYTES:
            return entry.header.size, self._checked_pieces(id, entry)
        data = self.read(id, entry).data
        return len(data), iter([data])

    def size(self, entry: PackEntry) -> int:
        """An object's inflated size. A delta states it in its first bytes, so no base is read."""
        if entry.header.base is None:
            return entry.header.size
        start = b""
        for _, inflated in self._inflate(entry):
            start += inflated
            if len(start) >= LONGEST_HEADER:
                break
        with _as_damage_to(entry.location):
            return git_objects.delta_result_size(start)

    def commit(self, id: str) -> Commit:
        return self.parse(id, self.read(id, limit=MAX_PARSED_OBJECT_BYTES), "commit", git_objects.parse_commit)

    def tree(self, id: str, entry: PackEntry | None = None) -> list[TreeItem]:
        found = self.read(id, entry, MAX_PARSED_OBJECT_BYTES)
        return self.parse(id, found, "tree", lambda data: git_objects.parse_tree(data, self._id_length))

    def tree_records(self, id: str, entry: PackEntry) -> list[bytes]:
        """A tree's entries, each as the bytes that git stores."""
        found = self.read(id, entry, MAX_PARSED_OBJECT_BYTES)
        return self.parse(id, found, "tree", lambda data: git_objects.tree_records(data, self._id_length))

    def peel(self, id: str) -> tuple[list[str], str, str]:
        """Follow tags to an object that is none. Returns the tags on the way, and that object's id and type."""
        tags: list[str] = []
        while True:
            type = self.type_of(self.entry(id))
            if type != "tag":
                return tags, id, type
            tags.append(id)
            if len(tags) > MAX_TAG_DEPTH:
                raise RemoteDamaged(f"tags nest deeper than the limit of {MAX_TAG_DEPTH}; clone in full instead")
            id = self.parse(id, self.read(id, limit=MAX_PARSED_OBJECT_BYTES), "tag", git_objects.parse_tag)

    def type_of(self, entry: PackEntry) -> str:
        """An object's type. For a delta, that is the type of the whole entry at the end of its chain."""
        *_, whole = self.delta_chain(entry)
        return TYPE_NAMES[whole.header.type]

    @staticmethod
    def parse(id: str, found: GitObject, type: str, parser: Callable[[bytes], Parsed]) -> Parsed:
        """Parse an object that must be of this type. Any fault in it is reported as damage to the remote."""
        try:
            if found.type != type:
                raise Malformed(f"is a {found.type} where a {type} belongs")
            return parser(found.data)
        except Malformed as problem:
            raise RemoteDamaged(f"the git object {id} {problem}; run `git fsck` in a full clone") from None

    def delta_chain(self, entry: PackEntry) -> Iterator[PackEntry]:
        """The entry, its base, and so on down to one that is whole."""
        seen: set[ObjectLocation] = set()
        while True:
            yield entry
            if entry.header.base is None:
                return
            segment = entry.location.segment
            if entry.location in seen:
                raise ObjectDamaged(segment, "holds a delta that is built on itself")
            if len(seen) == MAX_DELTA_DEPTH:
                raise ObjectDamaged(segment, f"holds a delta deeper than the limit of {MAX_DELTA_DEPTH:,}")
            seen.add(entry.location)
            entry = self._entry_at(self.base_location(entry))

    def base_location(self, delta: PackEntry) -> ObjectLocation:
        """Where a delta's base is stored."""
        base = delta.header.base
        assert base is not None
        if isinstance(base, str):
            return self._locate_all([base], base_of=delta.location)[base]
        return delta.location._replace(offset=delta.location.offset - base)

    def stored_bytes(self, entry: PackEntry) -> Iterator[bytes | memoryview]:
        """The entry's compressed data. It is inflated only if nothing else tells where it ends."""
        end = self._locator.end_of(entry.location)
        if end is None:
            for stored, _ in self._inflate(entry):
                yield stored
            return
        start = entry.location.offset + entry.header.length
        remaining = end - start
        for piece in self._pack_from(self._locator.header(entry.location.segment), start, remaining):
            yield piece[: max(remaining, 0)]
            remaining -= len(piece)
            if remaining <= 0:
                return

    def _locate_all(self, ids: Collection[str], base_of: ObjectLocation | None = None) -> dict[str, ObjectLocation]:
        locations = self._locator.locate(ids, base_of)
        for id in ids:
            if id not in locations:
                raise git_object_lost(id)
        return locations

    def _chunk_at(self, location: ObjectLocation) -> Chunk | None:
        """The chunk in which an entry starts. None for a pack that is stored in its header."""
        header = self._locator.header(location.segment)
        if not header.chunks or location.offset >= header.pack_size:
            return None
        return header.chunks[header.chunk_number(location.offset)]

    def _entry_at(self, location: ObjectLocation) -> PackEntry:
        header = self._locator.header(location.segment)
        with _as_damage_to(location):
            if not PACK_HEADER_BYTES <= location.offset < header.pack_size:
                raise Malformed("points outside its pack")
            start = b""
            for piece in self._pack_from(header, location.offset):
                start += piece[:LONGEST_HEADER]
                if len(start) >= LONGEST_HEADER:
                    break
            return PackEntry(location, parse_header(start, self._id_length))

    def _pack_from(self, header: SegmentHeader, offset: int, expected_bytes: int = 0) -> Iterator[memoryview]:
        """A segment's pack from an offset on, in pieces.

        The first two chunks go through the cache, as other entries lie in them too. After those it prefetches
        ever more chunks at once, but none beyond the bytes that the caller expects to read.
        """
        if not header.chunks:
            yield memoryview(header.pack)[offset:]
            return
        first = header.chunk_number(offset)
        last_expected = header.chunk_number(offset + expected_bytes)
        number = first
        while number < len(header.chunks):
            if number < first + 2:
                skipped = max(offset - header.chunk_starts[number], 0)
                yield memoryview(self._records.chunk(header.chunks[number]))[skipped:]
                number += 1
            else:
                count = max(min(number - first, _PREFETCHED_CHUNKS, last_expected - number), 1)
                for chunk in self._records.stream_chunks(header.chunks[number : number + count]):
                    yield memoryview(chunk)
                number += count

    def _inflate(self, entry: PackEntry) -> Iterator[tuple[bytes, bytes]]:
        """The entry's own data, in pairs of stored and inflated bytes."""
        with _as_damage_to(entry.location):
            yield from inflate(self._slices(entry), entry.header.size)

    def _slices(self, entry: PackEntry) -> Iterator[memoryview]:
        """The pack from an entry's data on, in small slices, since zlib copies whatever follows its stream's end."""
        header = self._locator.header(entry.location.segment)
        step = min(entry.header.size + LONGEST_HEADER, _LARGEST_SLICE_BYTES)
        for piece in self._pack_from(header, entry.location.offset + entry.header.length, entry.header.size):
            for start in range(0, len(piece), step):
                yield piece[start : start + step]

    def _inflate_whole(self, entry: PackEntry, limit: int) -> bytes:
        if entry.header.size > limit:
            raise ObjectDamaged(entry.location.segment, f"holds a git object beyond the limit of {limit >> 20} MiB")
        return b"".join(inflated for _, inflated in self._inflate(entry))

    def _resolve(self, entry: PackEntry, limit: int) -> GitObject:
        """Build an object: go down its delta chain to one that is cached or whole, and apply the deltas upwards."""
        cache = self._records.cache
        unresolved = []
        found = None
        for link in self.delta_chain(entry):
            found = cast(GitObject | None, cache.get(_cache_key(link)))
            if found:
                break
            unresolved.append(link)

        is_size_checked = False
        for link in reversed(unresolved):
            data = self._inflate_whole(link, limit)
            if found is None:
                found = GitObject(TYPE_NAMES[link.header.type], data)
            else:
                # A chain can pass the limit only if one link has more than an even share of it. That is rare.
                if not is_size_checked and len(found.data) * len(unresolved) > MAX_DELTA_CHAIN_BYTES:
                    self._check_total_size(unresolved)
                    is_size_checked = True
                with _as_damage_to(link.location):
                    found = GitObject(found.type, git_objects.apply_delta(found.data, data, limit))
            cache.put(_cache_key(link), found, len(found.data))
        assert found
        return found

    def _check_total_size(self, links: list[PackEntry]) -> None:
        """Refuse a delta chain that would take hours to apply. A few bytes of delta can copy a gigabyte."""
        if sum(map(self.size, links)) > MAX_DELTA_CHAIN_BYTES:
            raise RemoteDamaged(
                f"a chain of deltas makes more than the limit of {MAX_DELTA_CHAIN_BYTES >> 30} GiB; "
                "run `gitwal compact --force`, or clone in full"
            )

    def _checked_pieces(self, id: str, entry: PackEntry) -> Iterator[bytes]:
        checksum = git_objects.hasher(id, TYPE_NAMES[entry.header.type], entry.header.size)
        for _, inflated in self._inflate(entry):
            checksum.update(inflated)
            yield inflated
        _check_id(id, checksum.hexdigest(), entry)


def _cache_key(entry: PackEntry) -> tuple[str, int]:
    return entry.location.segment, entry.location.offset


def _check_id(id: str, checksum: str, entry: PackEntry) -> None:
    if checksum != id:
        raise ObjectDamaged(entry.location.segment, f"holds something else under the git id {id}")


@contextmanager
def _as_damage_to(location: ObjectLocation) -> Iterator[None]:
    """Report malformed data as damage to the segment at that location."""
    try:
        yield
    except Malformed as problem:
        raise ObjectDamaged(location.segment, str(problem)) from None


@cache
def _start_importing_delta_code() -> None:
    """Import the module that applies deltas in the background, while the first answers are on their way."""
    # Dulwich loads this one, which adds its own hooks for a fork. That must not happen while a fork waits below.
    import_module("logging")
    importing = Task(import_module, "dulwich.pack")
    if sys.platform != "win32":
        # A child that was forked in mid-import would inherit the module's lock, and wait for it for ever.
        os.register_at_fork(before=lambda: importing.wait(None))
