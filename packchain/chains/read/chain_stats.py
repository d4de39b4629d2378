"""How long and how heavy chains are."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from packchain.chains.state.records import Records
from packchain.formats.manifest import Manifest, Segment, decode_manifest

from .catalog import oldest_first


class Totals(NamedTuple):
    segments: int
    bytes: int


class ChainStats:
    """Reads each page once and counts a shared segment once, however many chains there are."""

    def __init__(self, records: Records, chains: Iterable[str]) -> None:
        self.records = records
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

    def segments(self, *chains: str) -> list[Segment]:
        """Of any of the chains, oldest first."""
        members = 0
        for chain in set(chains):
            members |= self._sum(chain)[0]
        return list(self._members(members))

    def bytes_beyond(self, base: str, chains: Iterable[str]) -> Iterator[int]:
        """For each chain, the size of its segments that `base` lacks."""
        beneath = self._sum(base)[0]
        return (sum(item.size for item in self._members(self._sum(chain)[0] & ~beneath)) for chain in chains)

    def relatives(self, chain: str) -> set[str]:
        """The pages that share a segment with the chain, however indirectly."""
        links: dict[str, list[str]] = {}
        for page, manifest in self.manifests.items():
            for part in (*manifest.older, *(segment.id for segment in manifest.segments)):
                links.setdefault(page, []).append(part)
                links.setdefault(part, []).append(page)
        found, level = {chain}, {chain}
        while level := {other for id in level for other in links.get(id, ())} - found:
            found |= level
        return found & self.manifests.keys()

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
