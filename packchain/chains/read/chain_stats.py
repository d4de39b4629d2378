"""How many segments and bytes chains have."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from packchain.chains.state.records import Records
from packchain.formats.manifest import Manifest, Segment, decode_manifest

from .catalog import oldest_first


class Totals(NamedTuple):
    """The length and the stored size of one chain."""

    segments: int
    bytes: int


class _SegmentSet(NamedTuple):
    """The segments of one chain."""

    bits: int
    """A bitmap, in which bit N stands for `all_segments[N]`."""
    size: int


class ChainStats:
    """The segments of many chains. Each page is read once and each segment counted once, however many share it."""

    def __init__(self, records: Records, chains: Iterable[str]) -> None:
        self.records = records
        self.manifests = _read_all_pages(records, chains)
        listed = (segment for manifest in self.manifests.values() for segment in manifest.segments)
        self.all_segments = oldest_first(listed)
        self._bit_numbers = {segment.id: number for number, segment in enumerate(self.all_segments)}
        # Sets are kept only for pages that other pages link to. With one for every branch's own page too,
        # memory would grow with the square of the number of refs.
        self._linked_sets: dict[str, _SegmentSet] = {}
        self._totals: dict[str, Totals] = {}

    def totals(self, chain: str) -> Totals:
        if chain not in self._totals:
            segments = self._set_of(chain)
            self._totals[chain] = Totals(segments.bits.bit_count(), segments.size)
        return self._totals[chain]

    def segments(self, *chains: str) -> list[Segment]:
        """The segments that any of the chains has, oldest first."""
        bits = 0
        for chain in set(chains):
            bits |= self._set_of(chain).bits
        return list(self._segments_in(bits))

    def bytes_beyond(self, base: str, chains: Iterable[str]) -> Iterator[int]:
        """For each chain, the size of those of its segments that the chain `base` lacks."""
        base_bits = self._set_of(base).bits
        for chain in chains:
            yield self._size_of(self._set_of(chain).bits & ~base_bits)

    def relatives(self, chain: str) -> set[str]:
        """The pages that share a segment with the chain, however indirectly."""
        neighbours: dict[str, list[str]] = defaultdict(list)
        for page, manifest in self.manifests.items():
            linked_ids = [*manifest.older, *(segment.id for segment in manifest.segments)]
            for linked in linked_ids:
                neighbours[page].append(linked)
                neighbours[linked].append(page)
        found = {chain}
        level = {chain}
        while level:
            level = {neighbour for id in level for neighbour in neighbours[id]} - found
            found |= level
        return found & self.manifests.keys()

    def _segments_in(self, bits: int) -> Iterator[Segment]:
        while bits:
            lowest_bit = bits & -bits
            yield self.all_segments[lowest_bit.bit_length() - 1]
            bits ^= lowest_bit

    def _size_of(self, bits: int) -> int:
        return sum(segment.size for segment in self._segments_in(bits))

    def _set_of(self, chain: str) -> _SegmentSet:
        """Work out the sets of all older pages, and then the chain's. A chain can be too long for recursion."""
        stack = list(self.manifests[chain].older)
        while stack:
            page = stack.pop()
            if page in self._linked_sets:
                continue
            unknown = [older for older in self.manifests[page].older if older not in self._linked_sets]
            if unknown:
                stack += [page, *unknown]
            else:
                self._linked_sets[page] = self._combine(self.manifests[page])
        return self._combine(self.manifests[chain])

    def _combine(self, manifest: Manifest) -> _SegmentSet:
        """The set of a page whose older pages have theirs."""
        older_sets = [self._linked_sets[page] for page in manifest.older]
        bits = 0
        for older in older_sets:
            bits |= older.bits
        for segment in manifest.segments:
            bits |= 1 << self._bit_numbers[segment.id]
        # The size of the largest older set is known, so only the segments beyond it are added up.
        largest = max(older_sets, key=lambda older: older.size, default=_SegmentSet(0, 0))
        return _SegmentSet(bits, largest.size + self._size_of(bits & ~largest.bits))


def _read_all_pages(records: Records, chains: Iterable[str]) -> dict[str, Manifest]:
    manifests: dict[str, Manifest] = {}
    pages = list(dict.fromkeys(chains))
    while pages:
        manifests.update(zip(pages, records.stream(pages, decode_manifest), strict=True))
        older = dict.fromkeys(older for page in pages for older in manifests[page].older)
        pages = [page for page in older if page not in manifests]
    return manifests
