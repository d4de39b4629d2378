"""Writing manifests: putting segments on top of chains, at a cost that does not grow with their length."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from contextlib import suppress

from packchain.chains.read.catalog import Catalog, look_up
from packchain.chains.state.records import Records
from packchain.chains.state.transaction import Transaction
from packchain.errors import ObjectDamaged
from packchain.formats.manifest import Manifest, Segment, decode_manifest, encode_manifest
from packchain.formats.state import State

# A page is full once it has this many segments, or names this many git objects and older pages.
PAGE_SEGMENTS = 24
PAGE_IDS = 128


class ManifestWriter:
    """Writes the pages of new chains in one transaction."""

    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction
        self._records = transaction.session.records
        # A page that was just written may not be readable from the store yet.
        self._pages: dict[str, Manifest] = {}
        self._prefetched: Iterable[tuple[str, Manifest]] = ()

    def prefetch(self, parents: Sequence[str]) -> None:
        """Start to read the pages that `stack` will need for these parent chains."""
        ids = [id for id in dict.fromkeys(parents) if id not in self._pages]
        self._prefetched = zip(ids, self._records.stream(ids, decode_manifest), strict=True)

    def stack(self, segments: Sequence[Segment], parents: Sequence[str]) -> str:
        """Write a chain of the segments, given oldest first, on top of the parent chains. Returns its id."""
        parents = list(dict.fromkeys(parents))
        if not segments and len(parents) == 1:
            return parents[0]
        manifests = self.manifests(parents)
        generation = max((manifest.generation for manifest in manifests), default=0)
        if manifests and _has_room(manifests[0]):
            # Copying the first parent's page, where a link would do, saves every reader a request.
            older = dict.fromkeys([*manifests[0].older, *parents[1:]])
            page = Manifest(generation, manifests[0].segments, tuple(older))
        else:
            page = Manifest(generation, (), tuple(parents))
        for position, segment in enumerate(segments):
            if position > 0 and not _has_room(page):
                full_page = self._write(page)
                page = Manifest(generation, (), (full_page,))
            generation += 1
            page = Manifest(generation, (segment._replace(generation=generation), *page.segments), page.older)
        return self._write(page)

    def trim(self, chains: Mapping[str, str], may_keep_whole: Callable[[str, str], bool]) -> dict[str, str]:
        """For each git object, its chain without the segments that are newer than any of the objects needs.

        Those are a colleague's unrelated commits, or forced-away ones, and would be kept for as long as this push is.
        A chain stays as it is if `may_keep_whole` says so of any of its objects.
        """
        kept_whole = {chain for id, chain in chains.items() if may_keep_whole(id, chain)}
        ids_by_chain: dict[str, set[str]] = defaultdict(set)
        for id, chain in chains.items():
            if chain not in kept_whole:
                ids_by_chain[chain].add(id)
        trimmed = dict(chains)
        for chain, ids in ids_by_chain.items():
            with suppress(ObjectDamaged):  # This only saves bytes, so damage must not stop a push.
                trimmed |= self._trim_chain(chain, ids)
        return trimmed

    def manifests(self, ids: Sequence[str]) -> list[Manifest]:
        """Read pages, including those that this writer has written."""
        self._pages.update(self._prefetched)
        unread = [id for id in ids if id not in self._pages]
        self._pages.update(zip(unread, self._records.get_many(unread, decode_manifest), strict=True))
        return [self._pages[id] for id in ids]

    def _trim_chain(self, chain: str, ids: set[str]) -> dict[str, str]:
        """For each object, the page that lists its segment, cut off above the newest segment that is needed there."""
        catalog = Catalog(self._records, [chain])
        holders = self._find_holders(catalog, ids)
        trimmed_pages: dict[str, str] = {}
        for segment in sorted(holders.values(), key=lambda segment: (-segment.generation, segment.id)):
            page = catalog.pages[segment]
            if page not in trimmed_pages:
                trimmed_pages[page] = self._trim_page(page, segment.generation)
        return {id: trimmed_pages[catalog.pages[segment]] for id, segment in holders.items()}

    def _find_holders(self, catalog: Catalog, ids: set[str]) -> dict[str, Segment]:
        """A segment for each of the objects that the catalog's chain holds."""
        holders: dict[str, Segment] = {}
        while ids - holders.keys() and not catalog.exhausted:
            segments = catalog.read_next_pages()
            for segment in segments:
                holders |= dict.fromkeys(ids.intersection(segment.tips), segment)
            # The newest segment is the likeliest, so its index is searched before the others are downloaded.
            for batch in (segments[:1], segments[1:]):
                missing = ids - holders.keys()
                if missing:
                    for segment, held in look_up(self._records, batch, missing).items():
                        holders |= dict.fromkeys(held, segment)
        return holders

    def _trim_page(self, id: str, generation: int) -> str:
        """The id of a page like this one, without the segments above that generation."""
        page = self._records.get(id, decode_manifest)
        kept = tuple(segment for segment in page.segments if segment.generation <= generation)
        if kept == page.segments:
            return id
        return self._write(page._replace(segments=kept))

    def _write(self, page: Manifest) -> str:
        id = self._transaction.put("manifest", encode_manifest(page))
        self._pages[id] = page
        return id


def _has_room(page: Manifest) -> bool:
    ids = len(page.older) + sum(len(segment.tips) + len(segment.prerequisites) for segment in page.segments)
    return len(page.segments) < PAGE_SEGMENTS and ids < PAGE_IDS


def were_replaced(records: Records, chains: Set[str], before: State, after: State) -> bool:
    """Whether a compaction, a forced push or a deletion has let go of one of these refs' chains.

    Building on it all the same would keep it, with whatever was purged, and store its history twice.
    """
    if after.refs is before.refs:
        return False
    # For each chain that no ref has any more, the chains that its refs have now.
    successors: dict[str, set[str]] = {chain: set() for chain in chains - set(after.chains())}
    for name, ref in before.refs.items():
        if ref.chain in successors and name in after.refs:
            successors[ref.chain].add(after.refs[name].chain)
    return not all(_is_beneath(records, chain, sorted(newer)) for chain, newer in sorted(successors.items()))


def _is_beneath(records: Records, chain: str, newer_chains: Sequence[str]) -> bool:
    """Whether one of the newer chains was stacked on the chain. It then links to the chain's page, or has a copy."""
    old = records.get(chain, decode_manifest)
    seen: set[str] = set()
    ids = newer_chains
    while ids:
        if chain in ids:
            return True
        seen.update(ids)
        pages = records.get_many(ids, decode_manifest)
        if any(set(old.segments) <= set(page.segments) and set(old.older) <= set(page.older) for page in pages):
            return True
        older = {id for page in pages if page.generation >= old.generation for id in page.older}
        ids = sorted(older - seen)
    return False
