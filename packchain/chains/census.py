"""How long and how heavy chains are, and when compacting them pays."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..formats.manifest import Manifest, Segment, decode_manifest
from .catalog import oldest_first
from .records import Records

DUE_SEGMENTS = 20
DUE_BYTES = 100 << 20


def merge_start(sizes: Sequence[int]) -> int:
    """Where merging begins, for sizes given oldest first. Each segment before is twice all that follows it.

    So a chain is logarithmic in its bytes, and a byte is rewritten only when its segment grows by half.
    """
    above = sum(sizes)
    for position, size in enumerate(sizes):
        above -= size
        if size < 2 * above:
            return position
    return len(sizes)


def is_due(count: int, sizes: Sequence[int]) -> bool:
    """Bytes count if they are above the base and compaction would merge them; else it stayed due for ever."""
    return count >= DUE_SEGMENTS or sum(sizes[max(merge_start(sizes), 1) :]) >= DUE_BYTES


def looks_due(segments: Iterable[Segment]) -> bool:
    """From the part of one chain that a push or a fetch happens to have read."""
    known = oldest_first(segments)
    sizes = [segment.size for segment in known]
    if known and known[0].generation > 1:
        sizes.insert(0, 1 << 62)  # The base is out of sight; take it for too large to merge.
    return bool(known) and is_due(max(len(known), known[-1].generation), sizes)


class Totals(NamedTuple):
    segments: int
    bytes: int


class Census:
    """Reads each page once and counts a shared segment once, however many chains there are."""

    def __init__(self, records: Records, chains: Iterable[str]) -> None:
        self.manifests: dict[str, Manifest] = {}
        level = list(dict.fromkeys(chains))
        while level:
            self.manifests.update(zip(level, records.stream(level, decode_manifest), strict=True))
            older = (page for id in level for page in self.manifests[id].older)
            level = list(dict.fromkeys(page for page in older if page not in self.manifests))
        listed = (segment for manifest in self.manifests.values() for segment in manifest.segments)
        self.all_segments = oldest_first(listed)
        self._numbers = {segment.id: number for number, segment in enumerate(self.all_segments)}
        # A bit for each segment of a page's chain, and their bytes. Only for pages that others link to: with
        # every branch's own, the bits would grow with the square of the refs.
        self._sums: dict[str, tuple[int, int]] = {}
        self._totals: dict[str, Totals] = {}

    def totals(self, chain: str) -> Totals:
        if chain not in self._totals:
            members, size = self._sum(chain)
            self._totals[chain] = Totals(members.bit_count(), size)
        return self._totals[chain]

    def segments(self, chain: str) -> list[Segment]:
        """Oldest first."""
        return list(self._members(self._sum(chain)[0]))

    def is_due(self, chain: str) -> bool:
        totals = self.totals(chain)
        heavy = totals.segments < DUE_SEGMENTS and totals.bytes >= DUE_BYTES
        return is_due(totals.segments, [segment.size for segment in self.segments(chain)] if heavy else [])

    def _members(self, bits: int) -> Iterator[Segment]:
        while bits:
            lowest = bits & -bits
            yield self.all_segments[lowest.bit_length() - 1]
            bits ^= lowest

    def _sum(self, chain: str) -> tuple[int, int]:
        waiting = list(self.manifests[chain].older)
        while waiting:
            if (page := waiting.pop()) in self._sums:
                continue
            if unsummed := [older for older in self.manifests[page].older if older not in self._sums]:
                waiting += [page, *unsummed]
            else:
                self._sums[page] = self._add_up(self.manifests[page])
        return self._add_up(self.manifests[chain])

    def _add_up(self, manifest: Manifest) -> tuple[int, int]:
        below, size = max((self._sums[page] for page in manifest.older), key=lambda item: item[1], default=(0, 0))
        members = below
        for page in manifest.older:
            members |= self._sums[page][0]
        for segment in manifest.segments:
            members |= 1 << self._numbers[segment.id]
        return members, size + sum(item.size for item in self._members(members ^ below))
