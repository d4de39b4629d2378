"""The segments of some chains, found by turning their pages newest first."""

import math
from collections.abc import Collection, Iterable, Sequence

from packchain.chains.state.records import Records
from packchain.errors import RemoteDamaged
from packchain.formats.limits import MAX_PAGES
from packchain.formats.manifest import Segment, decode_manifest
from packchain.formats.segment_header import SegmentHeader, decode_segment_header, decode_shard

_HEADERS_AT_ONCE = 64


class Catalog:
    def __init__(self, records: Records, chains: Iterable[str], fallback: Iterable[str] = ()) -> None:
        """The `fallback` chains are opened only once the others are read to their ends."""
        self._records = records
        self._first = self._unread = list(dict.fromkeys(chains))
        self._fallback = list(fallback)
        self._opened: set[str] = set()
        self.pages: dict[Segment, str] = {}
        """Each segment seen so far, and a page that lists it. Every page is a closed chain of its own."""

    @property
    def exhausted(self) -> bool:
        return not self._unread and self._opened.issuperset(self._fallback)

    def turn(self) -> list[Segment]:
        """Read the next pages, all at once, and return the segments that they add."""
        ids = self._unread or [chain for chain in dict.fromkeys(self._fallback) if chain not in self._opened]
        manifests = self._records.get_many(ids, decode_manifest)
        self._opened.update(ids)
        if len(self._opened) > MAX_PAGES:
            raise RemoteDamaged(f"a chain has more than the limit of {MAX_PAGES:,} pages; run `gitwal doctor`")
        older = (page for manifest in manifests for page in manifest.older if page not in self._opened)
        self._unread = list(dict.fromkeys(older))
        added = []
        for id, manifest in zip(ids, manifests, strict=True):
            for segment in manifest.segments:
                if segment not in self.pages:
                    self.pages[segment] = id
                    added.append(segment)
        return sorted(added, key=lambda segment: -segment.generation)

    def anew(self) -> "Catalog":
        return Catalog(self._records, self._first, self._fallback)

    def peek(self) -> list[Segment]:
        """Those of the first chain's newest page."""
        return Catalog(self._records, self._first[:1]).turn()

    def by_page(self) -> list[list[Segment]]:
        grouped: dict[str, list[Segment]] = {}
        for segment, page in self.pages.items():
            grouped.setdefault(page, []).append(segment)
        return list(grouped.values())

    def stop(self) -> None:
        """Leave the older pages unread."""
        self._unread = []

    def read_all(self) -> list[Segment]:
        while not self.exhausted:
            self.turn()
        return oldest_first(self.pages)


def oldest_first(segments: Iterable[Segment]) -> list[Segment]:
    """An order in which each can be unpacked. Compaction renumbers, so one pack may be listed twice."""
    unique: dict[str, Segment] = {}
    for segment in sorted(segments, key=lambda segment: (segment.generation, segment.id)):
        unique.setdefault(segment.id, segment)
    return list(unique.values())


def look_up(records: Records, segments: Sequence[Segment], ids: Collection[str]) -> dict[Segment, set[str]]:
    """Which of the git objects each segment holds."""
    held = {}
    for start in range(0, len(segments), _HEADERS_AT_ONCE):
        batch = segments[start : start + _HEADERS_AT_ONCE]
        for segment, header in zip(
            batch, records.get_many([item.id for item in batch], decode_segment_header), strict=True
        ):
            held[segment] = set(offsets_in(records, header, ids))
    return held


def unmet(records: Records, chain: str, ids: Collection[str], segments: Iterable[Segment] = ()) -> set[str]:
    """Those of the objects, and of the segments' needs, that the chain does not hold where it should."""
    catalog = Catalog(records, [chain])
    waiting = dict.fromkeys(ids, math.inf)
    for segment in segments:
        waiting.update((need, min(segment.generation, waiting.get(need, math.inf))) for need in segment.prerequisites)
    while waiting and not catalog.exhausted:
        page = catalog.turn()
        for segment in page:
            for tip in segment.tips:
                if segment.generation < waiting.get(tip, 0):
                    del waiting[tip]
        for segment in page:
            if asked := {id for id, ceiling in waiting.items() if segment.generation < ceiling}:
                for id in look_up(records, [segment], asked)[segment]:
                    del waiting[id]
    return set(waiting)


def offsets_in(records: Records, header: SegmentHeader, ids: Collection[str]) -> dict[str, int]:
    """Where the objects start in the segment's pack. Reads only the shards that could hold them."""
    if len(ids) > len(header.front):
        found = {entry.id.hex(): entry.offset for entry in header.front if entry.id.hex() in ids}
    else:
        found = {id: offset for id in ids if (offset := header.front.offset_of(id)) is not None}
    by_shard: dict[str, list[str]] = {}
    for id in ids if header.shards else ():
        if id not in found and (shard := header.shard_for(id)):
            by_shard.setdefault(shard, []).append(id)
    for index, asked in zip(records.get_many(sorted(by_shard), decode_shard), sorted(by_shard), strict=True):
        found.update((id, offset) for id in by_shard[asked] if (offset := index.offset_of(id)) is not None)
    return found
