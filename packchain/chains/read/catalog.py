"""Listing the segments of some chains, and finding which of them hold a git object.

A chain is a list of manifests, or *pages*. Each page lists a few segments, newest first, and links to older pages.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from packchain.chains.state.records import Records
from packchain.errors import RemoteDamaged
from packchain.formats.limits import MAX_PAGES
from packchain.formats.manifest import Segment, decode_manifest
from packchain.formats.segment_header import SegmentHeader, decode_segment_header, decode_shard
from packchain.tasks import batched

_HEADERS_AT_ONCE = 64


class Catalog:
    """The segments of some chains. Their pages are read on demand, newest first, and each only once."""

    def __init__(self, records: Records, chains: Iterable[str], fallback: Iterable[str] = ()) -> None:
        """The `fallback` chains are opened only once the others are read to their ends."""
        self._records = records
        self._chains = list(dict.fromkeys(chains))
        self._fallback = list(dict.fromkeys(fallback))
        self._next_pages = self._chains
        self._read_pages: set[str] = set()
        self.pages: dict[Segment, str] = {}
        """Each segment seen so far, and a page that lists it. Every page is a closed chain of its own."""

    @property
    def exhausted(self) -> bool:
        """Whether no page is left to read."""
        return not self._next_pages and self._read_pages.issuperset(self._fallback)

    def read_next_pages(self) -> list[Segment]:
        """Read the next page of every chain, all at once. Returns the segments that they add, newest first."""
        pages = self._next_pages or [chain for chain in self._fallback if chain not in self._read_pages]
        manifests = self._records.get_many(pages, decode_manifest)
        self._read_pages.update(pages)
        if len(self._read_pages) > MAX_PAGES:
            raise RemoteDamaged(f"a chain has more than the limit of {MAX_PAGES:,} pages; run `gitwal doctor`")
        older = dict.fromkeys(page for manifest in manifests for page in manifest.older)
        self._next_pages = [page for page in older if page not in self._read_pages]
        added = []
        for page, manifest in zip(pages, manifests, strict=True):
            for segment in manifest.segments:
                if segment not in self.pages:
                    self.pages[segment] = page
                    added.append(segment)
        return sorted(added, key=lambda segment: -segment.generation)

    def read_all(self) -> list[Segment]:
        """Read every page, and return all segments, oldest first."""
        while not self.exhausted:
            self.read_next_pages()
        return oldest_first(self.pages)

    def skip_older_pages(self) -> None:
        self._next_pages = []

    def rewound(self) -> "Catalog":
        """A catalog of the same chains that has read nothing yet."""
        return Catalog(self._records, self._chains, self._fallback)

    def newest_segments(self) -> list[Segment]:
        """The segments on the newest page of the first chain. This catalog does not move on."""
        return Catalog(self._records, self._chains[:1]).read_next_pages()

    def by_page(self) -> list[list[Segment]]:
        """The segments seen so far, in one list for each page."""
        grouped: dict[str, list[Segment]] = defaultdict(list)
        for segment, page in self.pages.items():
            grouped[page].append(segment)
        return list(grouped.values())


def oldest_first(segments: Iterable[Segment]) -> list[Segment]:
    """The segments in an order in which each can be unpacked, and each pack only once.

    Compaction gives a segment that it keeps a new generation, so two chains may list one pack differently.
    """
    unique: dict[str, Segment] = {}
    for segment in sorted(segments, key=lambda segment: (segment.generation, segment.id)):
        unique.setdefault(segment.id, segment)
    return list(unique.values())


def look_up(records: Records, segments: Sequence[Segment], ids: Collection[str]) -> dict[Segment, set[str]]:
    """Which of the git objects each segment holds."""
    held = {}
    for batch in batched(segments, _HEADERS_AT_ONCE):
        headers = records.get_many([segment.id for segment in batch], decode_segment_header)
        for segment, header in zip(batch, headers, strict=True):
            held[segment] = set(offsets_in(records, header, ids))
    return held


def missing_from_chain(
    records: Records, chain: str, ids: Collection[str], segments: Iterable[Segment] = ()
) -> set[str]:
    """Those of the objects, and of the segments' prerequisites, that the chain does not hold.

    A prerequisite counts as held only in a segment of a lower generation than the one that builds on it.
    """
    # Each object that is still to be found, and the generation that its segment must be below.
    ceilings = dict.fromkeys(ids, math.inf)
    for segment in segments:
        for prerequisite in segment.prerequisites:
            ceilings[prerequisite] = min(segment.generation, ceilings.get(prerequisite, math.inf))

    catalog = Catalog(records, [chain])
    while ceilings and not catalog.exhausted:
        candidates = catalog.read_next_pages()
        # The manifests list the tips, so finding an object among those costs no request.
        for segment in candidates:
            for tip in segment.tips:
                if segment.generation < ceilings.get(tip, 0):
                    del ceilings[tip]
        for segment in candidates:
            asked = {id for id, ceiling in ceilings.items() if segment.generation < ceiling}
            if asked:
                for id in look_up(records, [segment], asked)[segment]:
                    del ceilings[id]
    return set(ceilings)


def offsets_in(records: Records, header: SegmentHeader, ids: Collection[str]) -> dict[str, int]:
    """Where those of the objects that a segment holds start in its pack. Reads only the shards that could list them."""
    if len(ids) > len(header.inline_index):
        offsets = {entry.id.hex(): entry.offset for entry in header.inline_index if entry.id.hex() in ids}
    else:
        offsets = header.inline_index.offsets_of(ids)
    if not header.shards:
        return offsets

    ids_by_shard: dict[str, list[str]] = defaultdict(list)
    for id in ids:
        shard = header.shard_for(id)
        if shard and id not in offsets:
            ids_by_shard[shard].append(id)
    shards = sorted(ids_by_shard)
    for shard, index in zip(shards, records.get_many(shards, decode_shard), strict=True):
        offsets |= index.offsets_of(ids_by_shard[shard])
    return offsets


def git_object_lost(id: str) -> RemoteDamaged:
    """The error for an object that a ref reaches, and that no segment holds."""
    return RemoteDamaged(f"the git object {id} is in none of the remote's packs; run `gitwal doctor --full`")
