"""Sharing out segments among chains, so that compaction rewrites each of them once."""

from typing import NamedTuple

from packchain.chains.read.catalog import oldest_first
from packchain.chains.read.census import Census
from packchain.chains.state.records import Records
from packchain.formats.manifest import Segment, decode_manifest
from packchain.formats.state import State


class Share(NamedTuple):
    own: list[Segment]
    """Oldest first."""
    owners: list[str]
    """The chains that own the rest."""


class Ownership:
    """A segment belongs to the first chain that lists it: HEAD's, and then the longest."""

    def __init__(self, records: Records, state: State, census: Census) -> None:
        self._records = records
        self._manifests = census.manifests
        self._owner: dict[str, str] = {}
        head = state.refs.get(state.policy.head or "")
        order = sorted(
            state.chains(),
            key=lambda chain: (not head or chain != head.chain, -census.totals(chain).segments),
        )
        self.shares: dict[str, Share] = {}
        """Each chain comes after its owners."""
        for chain in order:
            self.shares[chain], pages = self._split(chain)
            self._owner.update(dict.fromkeys([*pages, *(segment.id for segment in self.shares[chain].own)], chain))

    def share_of(self, chain: str) -> Share:
        """For a chain that was pushed later: its own segments are the new ones."""
        return self._split(chain)[0]

    def with_owners(self, chains: set[str]) -> set[str]:
        found = set(chains)
        for chain, share in reversed(self.shares.items()):
            if chain in found:
                found.update(share.owners)
        return found

    def with_dependants(self, chains: set[str]) -> set[str]:
        found = set(chains)
        for chain, share in self.shares.items():
            if found.intersection(share.owners):
                found.add(chain)
        return found

    def with_relatives(self, chains: set[str]) -> set[str]:
        while (wider := self.with_dependants(self.with_owners(chains))) != chains:
            chains = wider
        return chains

    def _split(self, chain: str) -> tuple[Share, set[str]]:
        own: list[Segment] = []
        owners: dict[str, None] = {}
        pages: set[str] = set()
        waiting = [chain]
        while waiting:
            page = waiting.pop()
            if page in self._owner:
                owners[self._owner[page]] = None
            elif page not in pages:
                pages.add(page)
                manifest = self._manifests.get(page) or self._records.get(page, decode_manifest)
                waiting += manifest.older
                for segment in manifest.segments:
                    if segment.id in self._owner:
                        owners[self._owner[segment.id]] = None
                    else:
                        own.append(segment)
        return Share(oldest_first(own), list(owners)), pages
