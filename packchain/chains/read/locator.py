"""Finding where in some chains a git object is stored, opening as few segments as it can."""

import math
import threading
from collections import deque
from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

from packchain.chains.state.records import Records
from packchain.formats.manifest import Segment
from packchain.formats.segment_header import SegmentHeader, decode_segment_header

from .catalog import Catalog, offsets_in

_MOST_HEADERS_AT_ONCE = 32


class Place(NamedTuple):
    generation: int
    segment: str
    offset: int


class Locator:
    def __init__(self, records: Records, catalog: Catalog) -> None:
        self._records = records
        self._catalog = catalog
        self._unopened: deque[Segment] = deque()
        self._opened = 0
        self._front: dict[str, list[Place]] = {}
        self._sharded: list[Segment] = []
        self._ends: dict[str, dict[int, int]] = {}
        self._lock = threading.Lock()

    def header(self, segment: str) -> SegmentHeader:
        return self._records.get(segment, decode_segment_header)

    def end_of(self, place: Place) -> int | None:
        """Where the next entry starts, if the header tells: what it lists lies in one run."""
        if place.segment not in self._ends:
            self._ends[place.segment] = dict(
                pairwise(sorted(entry.offset for entry in self.header(place.segment).front))
            )
        return self._ends[place.segment].get(place.offset)

    def locate(self, ids: Collection[str], base_of: Place | None = None) -> dict[str, Place]:
        """A place for each of the objects that the chains hold.

        A delta's base is taken from the delta's own segment or one beneath: a newer copy may be a delta
        on the very object that is being built.
        """
        ceiling, own = (base_of.generation, base_of.segment) if base_of else (math.inf, "")
        found: dict[str, Place] = {}
        waiting = set(ids)
        searched = 0
        with self._lock:
            while waiting:
                for id in waiting:
                    for place in self._front.get(id, ()):
                        if place.generation < ceiling or place.segment == own:
                            found.setdefault(id, place)
                waiting.difference_update(found)
                for segment in self._sharded[searched:]:
                    if waiting and (segment.generation < ceiling or segment.id == own):
                        for id, offset in offsets_in(self._records, self.header(segment.id), waiting).items():
                            found[id] = Place(segment.generation, segment.id, offset)
                            waiting.remove(id)
                searched = len(self._sharded)
                if waiting and not self._open_more():
                    break
        return found

    def _open_more(self) -> bool:
        while not self._unopened:
            if self._catalog.exhausted:
                return False
            self._unopened += self._catalog.turn()
        # One at a time while that may be all it takes, then ever more to save round trips.
        count = min(max(self._opened - 2, 1), _MOST_HEADERS_AT_ONCE, len(self._unopened))
        batch = [self._unopened[position] for position in range(count)]
        for segment, header in zip(
            batch, self._records.get_many([item.id for item in batch], decode_segment_header), strict=True
        ):
            self._unopened.popleft()
            self._opened += 1
            for entry in header.front:
                self._front.setdefault(entry.id.hex(), []).append(Place(segment.generation, segment.id, entry.offset))
            if header.shards:
                self._sharded.append(segment)
        return True
