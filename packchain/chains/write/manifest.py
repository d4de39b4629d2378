"""Putting segments on top of chains, at a cost that does not grow with their length."""

from collections.abc import Iterable, Sequence

from packchain.chains.state.transaction import Transaction
from packchain.formats.manifest import Manifest, Segment, decode_manifest, encode_manifest

PAGE_SEGMENTS = 24
PAGE_IDS = 128


class Stacker:
    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction
        # What was just written may not be readable yet.
        self._known: dict[str, Manifest] = {}
        self._coming: Iterable[tuple[str, Manifest]] = ()

    def read_ahead(self, parents: Sequence[str]) -> None:
        """Start to read the pages that `stack` will need."""
        ids = list(dict.fromkeys(parents))
        self._coming = zip(ids, self._transaction.session.records.stream(ids, decode_manifest), strict=True)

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
    ids = len(page.older) + sum(len(segment.tips) + len(segment.needs) for segment in page.segments)
    return len(page.segments) < PAGE_SEGMENTS and ids < PAGE_IDS
