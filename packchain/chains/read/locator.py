"""Finding where in some chains a git object is stored, with as few segments opened as possible."""

import threading
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from typing import NamedTuple

from packchain.chains.state.records import Decoder, Record, Records
from packchain.errors import ObjectDamaged
from packchain.formats.manifest import Segment
from packchain.formats.segment_header import Chunk, SegmentHeader, decode_chunk, decode_segment_header
from packchain.tasks import batched

from .catalog import Catalog, offsets_in

_MOST_HEADERS_AT_ONCE = 32
# A store reads this many of one batch at once, and `get_ahead` has two batches under way. So a full page is one wait.
_PREFETCHED_BATCH = 16


class ObjectLocation(NamedTuple):
    """Where a pack entry starts. Locations sort in the order in which their entries can be unpacked."""

    generation: int
    segment: str
    offset: int


class Locator:
    """Searches the segments' indexes, newest first, and remembers those that it has opened. Safe across threads."""

    def __init__(self, records: Records, catalog: Catalog) -> None:
        self._records = records
        self._catalog = catalog
        self._unopened: deque[Segment] = deque()
        self._opened_count = 0
        self._prefetched_count = 0
        # What the headers of the opened segments list. Those that are `_sharded` hold more than their headers list.
        self._listed_in_headers: dict[str, list[ObjectLocation]] = {}
        self._sharded: list[Segment] = []
        self._entry_ends: dict[str, dict[int, int]] = {}
        self._lock = threading.Lock()

    def header(self, segment: str) -> SegmentHeader:
        return self._records.get(segment, decode_segment_header)

    def end_of(self, location: ObjectLocation) -> int | None:
        """The offset at which an entry ends, if the segment's header tells. The entries that it lists have no gaps."""
        if location.segment not in self._entry_ends:
            starts = sorted(entry.offset for entry in self.header(location.segment).inline_index)
            self._entry_ends[location.segment] = dict(pairwise(starts))
        return self._entry_ends[location.segment].get(location.offset)

    def prefetch_newest(self, types: Collection[str], most_bytes: int) -> None:
        """Read the headers of the newest page's segments at once, and then their snapshots' objects of these types.

        A checkout or a path leads through most of those segments, and finding that out costs a round trip for each.
        The snapshots are left out if they exceed `most_bytes`. Damage is left to the read that needs the object.
        """
        with suppress(ObjectDamaged):
            segments = [segment.id for segment in self._catalog.newest_segments()]
            headers = self._read_at_once(segments, decode_segment_header)
            self._prefetched_count = len(headers)
            chunks = [chunk for header in headers for chunk in _snapshot_chunks(header, types)]
            self.prefetch_chunks(chunks, most_bytes)

    def prefetch_chunks(self, chunks: Sequence[Chunk], most_bytes: int) -> None:
        """Read the chunks at once, unless they exceed `most_bytes`. Damage is left to the read that needs a chunk."""
        if sum(chunk.size for chunk in chunks) <= most_bytes:
            with suppress(ObjectDamaged):
                self._read_at_once([chunk.id for chunk in chunks], decode_chunk)

    def _read_at_once(self, ids: list[str], decode: Decoder[Record]) -> list[Record]:
        batches = self._records.get_ahead(batched(ids, _PREFETCHED_BATCH), decode)
        return [record for batch in batches for record in batch]

    def locate(self, ids: Collection[str], base_of: ObjectLocation | None = None) -> dict[str, ObjectLocation]:
        """A location for each of the objects that the chains hold.

        `base_of` is the location of a delta whose base is sought. That must come from the delta's own segment or an
        older one, since a newer copy may be a delta on the very object that is being built.
        """

        def is_allowed(generation: int, segment: str) -> bool:
            return base_of is None or generation < base_of.generation or segment == base_of.segment

        found: dict[str, ObjectLocation] = {}
        missing = set(ids)
        searched_count = 0
        with self._lock:
            while missing:
                for id in missing:
                    for location in self._listed_in_headers.get(id, ()):
                        if is_allowed(location.generation, location.segment):
                            found[id] = location
                            break
                missing.difference_update(found)
                for segment in self._sharded[searched_count:]:
                    if missing and is_allowed(segment.generation, segment.id):
                        for id, offset in offsets_in(self._records, self.header(segment.id), missing).items():
                            found[id] = ObjectLocation(segment.generation, segment.id, offset)
                            missing.remove(id)
                searched_count = len(self._sharded)
                if missing and not self._open_more():
                    break
        return found

    def _open_more(self) -> bool:
        """Read the headers of the next segments. Returns False if there are none."""
        while not self._unopened:
            if self._catalog.exhausted:
                return False
            self._unopened += self._catalog.read_next_pages()
        # One at a time while that may be all it takes, and then ever more at once, to save round trips.
        count = min(max(self._opened_count - 2, self._prefetched_count, 1), _MOST_HEADERS_AT_ONCE)
        batch = list(islice(self._unopened, count))
        headers = self._records.get_many([segment.id for segment in batch], decode_segment_header)
        for segment, header in zip(batch, headers, strict=True):
            self._unopened.popleft()
            self._opened_count += 1
            for entry in header.inline_index:
                location = ObjectLocation(segment.generation, segment.id, entry.offset)
                self._listed_in_headers.setdefault(entry.id.hex(), []).append(location)
            if header.shards:
                self._sharded.append(segment)
        return True


def _snapshot_chunks(header: SegmentHeader, types: Collection[str]) -> list[Chunk]:
    """The chunks that hold the objects of these types in the snapshot of the segment's tip."""
    spans = [span for section, span in header.section_spans() if section.is_snapshot and section.type in types]
    return [header.chunks[number] for number in header.chunk_numbers(spans)]
