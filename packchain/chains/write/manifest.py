"""Putting segments on top of chains, at a cost that does not grow with their length."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from contextlib import suppress

from packchain.chains.read.catalog import Catalog, look_up
from packchain.chains.state.records import Records
from packchain.chains.state.transaction import Transaction
from packchain.errors import ObjectDamaged
from packchain.formats.manifest import Manifest, Segment, decode_manifest, encode_manifest
from packchain.formats.state import State

PAGE_SEGMENTS = 24
PAGE_IDS = 128


class ManifestWriter:
    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction
        # What was just written may not be readable yet.
        self._known: dict[str, Manifest] = {}
        self._coming: Iterable[tuple[str, Manifest]] = ()

    def read_ahead(self, parents: Sequence[str]) -> None:
        """Start to read the pages that `stack` will need."""
        ids = [id for id in dict.fromkeys(parents) if id not in self._known]
        self._coming = zip(ids, self._transaction.session.records.stream(ids, decode_manifest), strict=True)

    def narrow(self, chains: Mapping[str, str], is_snug: Callable[[str, str], bool]) -> dict[str, str]:
        """For each git object, its chain without the segments that are newer than any object needs.

        Those are a colleague's unrelated commits, or forced-away ones, and would be kept for as long as this push is.
        """
        snug = {chain for id, chain in chains.items() if is_snug(id, chain)}
        loose: dict[str, set[str]] = {}
        for id, chain in chains.items():
            if chain not in snug:
                loose.setdefault(chain, set()).add(id)
        narrowed = dict(chains)
        for chain, ids in loose.items():
            with suppress(ObjectDamaged):  # This only saves bytes, so damage must not stop a push.
                narrowed |= self._cut_above(chain, ids)
        return narrowed

    def _cut_above(self, chain: str, ids: set[str]) -> dict[str, str]:
        records = self._transaction.session.records
        catalog = Catalog(records, [chain])
        holders: dict[str, Segment] = {}
        while ids - holders.keys() and not catalog.exhausted:
            segments = catalog.turn()
            holders |= {id: segment for segment in segments for id in ids.intersection(segment.tips)}
            # The newest segment is the likeliest, and is searched alone.
            for batch in (segments[:1], segments[1:]):
                if waiting := ids - holders.keys():
                    holders |= {id: item for item, held in look_up(records, batch, waiting).items() for id in held}
        cuts: dict[str, str] = {}
        for segment in sorted(holders.values(), key=lambda segment: (-segment.generation, segment.id)):
            if (id := catalog.pages[segment]) not in cuts:
                page = records.get(id, decode_manifest)
                kept = tuple(item for item in page.segments if item.generation <= segment.generation)
                cuts[id] = id if kept == page.segments else self._write(Manifest(page.generation, kept, page.older))
        return {id: cuts[catalog.pages[segment]] for id, segment in holders.items()}

    def stack(self, segments: Sequence[Segment], parents: Sequence[str]) -> str:
        """A chain of the segments, given oldest first, over all that the parent chains hold."""
        parents = list(dict.fromkeys(parents))
        if not segments and len(parents) == 1:
            return parents[0]
        manifests = self.manifests(parents)
        generation = max((manifest.generation for manifest in manifests), default=0)
        page = Manifest(generation, (), tuple(parents))
        if manifests and _has_room(manifests[0]):
            older = dict.fromkeys([*manifests[0].older, *parents[1:]])
            page = Manifest(generation, manifests[0].segments, tuple(older))
        for position, segment in enumerate(segments):
            if position and not _has_room(page):
                page = Manifest(page.generation, (), (self._write(page),))
            generation += 1
            page = Manifest(generation, (segment._replace(generation=generation), *page.segments), page.older)
        return self._write(page)

    def manifests(self, ids: Sequence[str]) -> list[Manifest]:
        self._known.update(self._coming)
        stored = [id for id in ids if id not in self._known]
        found = dict(zip(stored, self._transaction.session.records.get_many(stored, decode_manifest), strict=True))
        return [self._known.get(id) or found[id] for id in ids]

    def _write(self, page: Manifest) -> str:
        id = self._transaction.put("manifest", encode_manifest(page))
        self._known[id] = page
        return id


def _has_room(page: Manifest) -> bool:
    """A full page is linked to; one with room is copied, which saves readers a request."""
    ids = len(page.older) + sum(len(segment.tips) + len(segment.prerequisites) for segment in page.segments)
    return len(page.segments) < PAGE_SEGMENTS and ids < PAGE_IDS


def were_replaced(records: Records, chains: Set[str], before: State, after: State) -> bool:
    """Whether a compaction, a forced push or a deletion has let go of one of the refs' chains.

    Building on it all the same would keep it, with whatever was purged, and store its history twice.
    """
    successors: dict[str, set[str]] = {chain: set() for chain in chains - set(after.chains())}
    for name, ref in before.refs.items():
        if ref.chain in successors and name in after.refs:
            successors[ref.chain].add(after.refs[name].chain)
    return not all(_is_beneath(records, chain, sorted(newer)) for chain, newer in sorted(successors.items()))


def _is_beneath(records: Records, chain: str, level: Sequence[str]) -> bool:
    """Whether one of the pages in `level` was stacked on the chain, which links to it or copies it."""
    old = records.get(chain, decode_manifest)
    seen: set[str] = set()
    while level and chain not in level:
        seen.update(level)
        pages = records.get_many(level, decode_manifest)
        if any(set(old.segments) <= set(page.segments) and set(old.older) <= set(page.older) for page in pages):
            return True
        level = sorted({id for page in pages if page.generation >= old.generation for id in page.older} - seen)
    return bool(level)
