"""Reading any git object from a chain by its id, from only the chunks that hold it and its delta bases."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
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
from packchain.formats.segment_header import PACK_HEADER_BYTES, SegmentHeader, decode_chunk

from .catalog import Catalog
from .locator import Locator, Place

Parsed = TypeVar("Parsed")

# A file above this streams from the store, unless it is a delta.
STREAMED_BYTES = 4 << 20
_CHUNKS_AHEAD = 16
_FEED_BYTES = 64 << 10


class GitObject(NamedTuple):
    type: str
    data: bytes


class PackEntry(NamedTuple):
    place: Place
    header: EntryHeader


class ObjectReader:
    """Safe across threads."""

    def __init__(self, records: Records, catalog: Catalog, id_length: int) -> None:
        self._records = records
        self._locator = Locator(records, catalog)
        self._id_length = id_length

    def held(self, ids: Collection[str]) -> set[str]:
        return set(self._locator.locate(ids))

    def entry(self, id: str) -> PackEntry:
        return self._entry_at(self._places([id])[id])

    def entries(self, ids: Collection[str]) -> Iterator[tuple[str, PackEntry]]:
        """In stored order, so bases come before their deltas, with the chunks downloaded in parallel."""
        places = sorted((place, id) for id, place in self._places(ids).items())
        chunks = [self._chunk_id(place) for place, _ in places]
        order = list(dict.fromkeys(filter(None, chunks)))
        batches = [order[start : start + _CHUNKS_AHEAD] for start in range(0, len(order), _CHUNKS_AHEAD)]
        firsts = {batch[0] for batch in batches}
        arriving = self._records.get_ahead(batches, decode_chunk)
        for (place, id), chunk in zip(places, chunks, strict=True):
            if chunk in firsts:
                firsts.remove(chunk)
                next(arriving)
            yield id, self._entry_at(place)

    def read(self, id: str, entry: PackEntry | None = None, limit: int = MAX_DELTA_BYTES) -> GitObject:
        """The whole object, checked against its id. The limit holds for its delta bases too."""
        entry = entry or self.entry(id)
        found = self._resolve(entry, limit)
        checksum = git_objects.hasher(id, found.type, len(found.data))
        checksum.update(found.data)
        _check(id, checksum.hexdigest(), entry)
        return found

    def stream(self, id: str, entry: PackEntry | None = None) -> tuple[int, Iterator[bytes]]:
        """An object's size and its content in pieces."""
        entry = entry or self.entry(id)
        if entry.header.base is None and entry.header.size > STREAMED_BYTES:
            return entry.header.size, self._checked_pieces(id, entry)
        data = self.read(id, entry).data
        return len(data), iter([data])

    def size(self, entry: PackEntry) -> int:
        if entry.header.base is None:
            return entry.header.size
        start = b""
        for _, inflated in self.pieces(entry):
            if len(start := start + inflated) >= LONGEST_HEADER:
                break
        with _blaming(entry.place):
            return git_objects.delta_result_size(start)

    def commit(self, id: str) -> Commit:
        return self.parse(id, self.read(id, limit=MAX_PARSED_OBJECT_BYTES), "commit", git_objects.parse_commit)

    def tree(self, id: str, entry: PackEntry | None = None) -> list[TreeItem]:
        found = self.read(id, entry, MAX_PARSED_OBJECT_BYTES)
        return self.parse(id, found, "tree", lambda data: git_objects.parse_tree(data, self._id_length))

    def peel(self, id: str) -> tuple[list[str], str, str]:
        """The tags on the way, then the id and the type of what they lead to."""
        tags: list[str] = []
        while (type := self.type_of(self.entry(id))) == "tag":
            tags.append(id)
            if len(tags) > MAX_TAG_DEPTH:
                raise RemoteDamaged(f"tags nest deeper than the limit of {MAX_TAG_DEPTH}; clone in full instead")
            id = self.parse(id, self.read(id, limit=MAX_PARSED_OBJECT_BYTES), "tag", git_objects.parse_tag)
        return tags, id, type

    def type_of(self, entry: PackEntry) -> str:
        *_, whole = self.delta_chain(entry)
        return TYPE_NAMES[whole.header.type]

    @staticmethod
    def parse(id: str, found: GitObject, type: str, parser: Callable[[bytes], Parsed]) -> Parsed:
        try:
            if found.type != type:
                raise Malformed(f"is a {found.type} where a {type} belongs")
            return parser(found.data)
        except Malformed as problem:
            raise RemoteDamaged(f"the git object {id} {problem}; run `git fsck` in a full clone") from None

    def delta_chain(self, entry: PackEntry) -> Iterator[PackEntry]:
        """The entry, its base, and so on down to one that is whole."""
        seen: set[Place] = set()
        while True:
            yield entry
            if entry.header.base is None:
                return
            if entry.place in seen:
                raise ObjectDamaged(entry.place.segment, "holds a delta that is built on itself")
            if len(seen) == MAX_DELTA_DEPTH:
                raise ObjectDamaged(entry.place.segment, f"holds a delta deeper than the limit of {MAX_DELTA_DEPTH:,}")
            seen.add(entry.place)
            entry = self._entry_at(self.base_place(entry))

    def base_place(self, entry: PackEntry) -> Place:
        base = entry.header.base
        if isinstance(base, str):
            return self._places([base], base_of=entry.place)[base]
        return entry.place._replace(offset=entry.place.offset - (base or 0))

    def pieces(self, entry: PackEntry) -> Iterator[tuple[bytes, bytes]]:
        """The entry's own data, in pairs of stored and inflated bytes."""
        header = self._locator.header(entry.place.segment)
        with _blaming(entry.place):
            yield from inflate(self._feed(header, entry.place.offset + entry.header.length, entry), entry.header.size)

    def stored_bytes(self, entry: PackEntry) -> Iterator[bytes | memoryview]:
        """The entry's data as it is stored. Where the index tells its end, it is not inflated here."""
        start, end = entry.place.offset + entry.header.length, self._locator.end_of(entry.place)
        if end is None:
            yield from (stored for stored, _ in self.pieces(entry))
            return
        for piece in self._bytes_from(self._locator.header(entry.place.segment), start, end - start):
            yield piece[: max(end - start, 0)]
            if (start := start + len(piece)) >= end:
                return

    def tree_records(self, id: str, entry: PackEntry) -> list[bytes]:
        found = self.read(id, entry, MAX_PARSED_OBJECT_BYTES)
        return self.parse(id, found, "tree", lambda data: git_objects.tree_records(data, self._id_length))

    def _places(self, ids: Collection[str], base_of: Place | None = None) -> dict[str, Place]:
        places = self._locator.locate(ids, base_of)
        if lost := next((id for id in ids if id not in places), None):
            raise RemoteDamaged(f"the git object {lost} is in none of the remote's packs; run `gitwal doctor --full`")
        return places

    def _chunk_id(self, place: Place) -> str | None:
        header = self._locator.header(place.segment)
        return (
            header.chunks[header.chunk_number(place.offset)].id
            if header.chunks and place.offset < header.pack_size
            else None
        )

    def _entry_at(self, place: Place) -> PackEntry:
        header = self._locator.header(place.segment)
        with _blaming(place):
            if not PACK_HEADER_BYTES <= place.offset < header.pack_size:
                raise Malformed("points outside its pack")
            start = b""
            for piece in self._bytes_from(header, place.offset):
                if len(start := start + piece[:LONGEST_HEADER]) >= LONGEST_HEADER:
                    break
            return PackEntry(place, parse_header(start, self._id_length))

    def _bytes_from(self, header: SegmentHeader, offset: int, expected: int = 0) -> Iterator[memoryview]:
        """The pack from an offset on. Past two chunks it reads ahead, as far as `expected` bytes could go."""
        if not header.chunks:
            yield memoryview(header.pack)[offset:]
            return
        first = number = header.chunk_number(offset)
        last = header.chunk_number(offset + expected)
        while number < len(header.chunks):
            if number - first < 2:
                yield memoryview(self._records.chunk(header.chunks[number]))[
                    max(offset - header.chunk_starts[number], 0) :
                ]
                number += 1
            else:
                count = max(min(number - first, _CHUNKS_AHEAD, last - number), 1)
                for chunk in self._records.stream_chunks(header.chunks[number : number + count]):
                    yield memoryview(chunk)
                number += count

    def _feed(self, header: SegmentHeader, offset: int, entry: PackEntry) -> Iterator[memoryview]:
        # In small slices, since zlib copies whatever follows the end of its stream.
        step = min(entry.header.size + LONGEST_HEADER, _FEED_BYTES)
        for piece in self._bytes_from(header, offset, entry.header.size):
            yield from (piece[start : start + step] for start in range(0, len(piece), step))

    def _inflated(self, entry: PackEntry, limit: int) -> bytes:
        if entry.header.size > limit:
            raise ObjectDamaged(entry.place.segment, f"holds a git object beyond the limit of {limit >> 20} MiB")
        return b"".join(inflated for _, inflated in self.pieces(entry))

    def _resolve(self, entry: PackEntry, limit: int) -> GitObject:
        cache = self._records.cache
        unresolved = []
        found = None
        for link in self.delta_chain(entry):
            if found := cast(GitObject | None, cache.get(link.place[1:])):
                break
            unresolved.append(link)
        is_weighed = False
        for link in reversed(unresolved):
            data = self._inflated(link, limit)
            if found is None:
                found = GitObject(TYPE_NAMES[link.header.type], data)
            else:
                # Only a chain with a link of more than its share can be too heavy, so few are ever weighed.
                if not is_weighed and len(found.data) * len(unresolved) > MAX_DELTA_CHAIN_BYTES:
                    self._check_weight(unresolved)
                    is_weighed = True
                with _blaming(link.place):
                    found = found._replace(data=git_objects.apply_delta(found.data, data, limit))
            cache.put(link.place[1:], found, len(found.data))
        assert found
        return found

    def _check_weight(self, links: list[PackEntry]) -> None:
        """A few bytes of delta can copy a gigabyte, and a chain of those would take hours."""
        if sum(map(self.size, links)) > MAX_DELTA_CHAIN_BYTES:
            raise RemoteDamaged(
                f"a chain of deltas makes more than the limit of {MAX_DELTA_CHAIN_BYTES >> 30} GiB; "
                "run `gitwal compact --force`, or clone in full"
            )

    def _checked_pieces(self, id: str, entry: PackEntry) -> Iterator[bytes]:
        checksum = git_objects.hasher(id, TYPE_NAMES[entry.header.type], entry.header.size)
        for _, inflated in self.pieces(entry):
            checksum.update(inflated)
            yield inflated
        _check(id, checksum.hexdigest(), entry)


def _check(id: str, checksum: str, entry: PackEntry) -> None:
    if checksum != id:
        raise ObjectDamaged(entry.place.segment, f"holds something else under the git id {id}")


@contextmanager
def _blaming(place: Place) -> Iterator[None]:
    try:
        yield
    except Malformed as problem:
        raise ObjectDamaged(place.segment, str(problem)) from None
