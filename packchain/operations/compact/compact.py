"""Compaction: rewrite segments in a scratch repository, verify them, and swap the new chains in."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile

from packchain.chains.read.catalog import Catalog, missing_from_chain
from packchain.chains.read.chain_stats import ChainStats
from packchain.chains.read.unpack import unpack
from packchain.chains.state.proposal import Proposal
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import StartAgain, Transaction, transact
from packchain.chains.write.manifest import ManifestWriter
from packchain.formats.manifest import Segment
from packchain.formats.names import BRANCHES
from packchain.formats.state import Ref, State
from packchain.git.repository import Repository
from packchain.operations.refs.names import as_on_remote, existing_ref
from packchain.reports import CompactReport, amount

from .layout import Layer, Layout, has_current_format
from .policy import digest, doubtful_segments, is_remote_due, merge_start
from .rewrite import verify, write_layers


def compact(session: Session, ref: str | None = None, *, force: bool = False, dry_run: bool = False) -> CompactReport:
    """Compact the remote if that is due, or only the refs that share history with `ref`.

    With `force`, every segment is rewritten, so that nothing stays which no ref reaches. So is all else that is
    under the data keys of a removed member.
    """
    snapshot = session.read_state()
    if snapshot.state.replica and not force:  # A replica gets the compacted chains of its source.
        return nothing_compacted(session.store.name, dry_run)
    snapshot.state.check_may_purge(session.store.name)
    report = transact(session, lambda transaction: _Compaction(transaction, ref, force).run(dry_run), snapshot)
    keyring = session.store.keys.keyring
    if force and ref is None and not dry_run and keyring and len(keyring.keys) > 1:
        from .rekey import rewrite_under_newest_key

        rewrite_under_newest_key(session)
    return report


def nothing_compacted(url: str, dry_run: bool) -> CompactReport:
    """The report of a compaction that found nothing to do."""
    return CompactReport(
        url=url, dry_run=dry_run, refs=(), replaced=amount([]), written=None if dry_run else amount([])
    )


class _Compaction:
    """One try at a compaction, from the state that its transaction began with."""

    def __init__(self, transaction: Transaction, ref: str | None, force: bool) -> None:
        transaction.counts_against_quota = False
        self._transaction = transaction
        self._session = transaction.session
        self._force = force
        self._stats = ChainStats(self._session.records, transaction.state.chains())
        self._state = transaction.state
        """The state that is compacted, with only the refs that take part."""
        if ref is not None:
            self._state = self._state._replace(refs=self._relatives_of(ref))
        self._refs = self._state.refs
        self._segments = self._stats.segments(*(ref.chain for ref in self._refs.values()))
        self._chains: dict[Layer, str] = {}
        # For each value of a ref before the compaction, its value afterwards: the same id in a new chain.
        self._new_refs: dict[Ref, Ref] = {}

    def run(self, dry_run: bool) -> CompactReport:
        """Unpack the segments, plan the layers, write and verify them, and swap them in."""
        report = nothing_compacted(self._session.store.name, dry_run)
        if not self._refs or not (self._force or is_remote_due(self._stats, self._state)):
            return report
        head = self._trunk_ref()
        base = self._likely_base(head)
        hash = self._state.policy.hash or "sha1"
        # The base has a repository of its own, so that one download serves both the rewrite and its check.
        with Repository.scratch(hash) as base_repository:
            unpack(self._session, base_repository, base)
            with Repository.scratch(hash, borrow=base_repository) as source:
                unpack(self._session, source, [segment for segment in self._segments if segment not in base])
                layers = self._plan(source, head, base)
                unchanged = self._find_unchanged(layers)
                report = self._describe(report, layers, unchanged)
                if dry_run:
                    return report
                self._chains = dict(unchanged)
                new_segments = write_layers(self._transaction, source, layers, self._chains)
            is_base_kept = set(base) <= set(layers[0].kept)
            self._verify(hash, base_repository, base if is_base_kept else [], unchanged)

        for layer, chain in self._chains.items():
            for ref in layer.refs.values():
                self._new_refs[ref] = ref._replace(chain=chain)
        written = amount(segment.size for segment in new_segments)
        freed_bytes = max(report.replaced.bytes - written.bytes, 0)
        self._transaction.commit("compact", partial(self._propose, freed_bytes=freed_bytes))
        return replace(report, written=written)

    def _relatives_of(self, name: str) -> dict[str, Ref]:
        """A ref and all that share history with it. Compacted without them, that history would be stored twice."""
        refs = self._state.refs
        full_name = existing_ref(self._state, as_on_remote(name, refs, self._session.alias))
        chains = self._stats.relatives(refs[full_name].chain)
        return {name: ref for name, ref in refs.items() if ref.chain in chains}

    def _trunk_ref(self) -> str:
        """The name of the ref that the trunk is laid out for: HEAD, or else the branch with the largest chain."""

        def preference(name: str) -> tuple[bool, bool, int]:
            size = self._stats.totals(self._refs[name].chain).bytes
            return name == self._state.policy.head, name.startswith(BRANCHES), size

        return max(self._refs, key=preference)

    def _likely_base(self, head: str) -> list[Segment]:
        """The oldest segments of the trunk's chain that will probably be kept, judged by their stored sizes."""
        if self._force:
            return []
        segments = self._stats.segments(self._refs[head].chain)
        base = segments[: merge_start([segment.size for segment in segments])]
        return list(takewhile(partial(has_current_format, self._stats), base))

    def _plan(self, source: Repository, head: str, base: Sequence[Segment]) -> list[Layer]:
        doubtful = doubtful_segments(self._stats, self._segments, self._state)
        sure_base = list(takewhile(lambda segment: segment not in doubtful, base))
        return Layout(source, self._stats, self._refs, may_keep=not self._force).plan(head, sure_base)

    def _find_unchanged(self, layers: Sequence[Layer]) -> dict[Layer, str]:
        """For each layer that one of its refs' chains already is, segment for segment, that chain."""
        if self._force:
            return {}
        unchanged: dict[Layer, str] = {}
        # All segments of each layer that gets no new one, neither itself nor beneath it.
        segments_of: dict[Layer, set[Segment]] = {}
        for layer in layers:
            if layer.new_commits.tips or not all(parent in segments_of for parent in layer.parents):
                continue
            segments_of[layer] = set(layer.kept).union(*(segments_of[parent] for parent in layer.parents))
            for chain in dict.fromkeys(ref.chain for ref in layer.refs.values()):
                if self._consists_of(chain, segments_of[layer]):
                    unchanged[layer] = chain
                    break
        return unchanged

    def _consists_of(self, chain: str, segments: set[Segment]) -> bool:
        # Counting is far cheaper than listing, and there may be thousands of chains.
        return self._stats.totals(chain).segments == len(segments) and set(self._stats.segments(chain)) == segments

    def _describe(self, report: CompactReport, layers: Sequence[Layer], unchanged: dict[Layer, str]) -> CompactReport:
        """Fill in which refs get a new chain, and which segments are replaced."""
        moved = [name for layer in layers for name, ref in layer.refs.items() if ref.chain != unchanged.get(layer)]
        kept = {segment for layer in layers for segment in layer.kept}
        replaced = amount(segment.size for segment in self._segments if segment not in kept)
        return replace(report, refs=tuple(sorted(moved)), replaced=replaced)

    def _verify(
        self, hash: str, base_repository: Repository, kept_base: Sequence[Segment], unchanged: dict[Layer, str]
    ) -> None:
        """Check the chains that were written, in a fresh repository. It may see the base only if that is kept."""
        written = {layer: chain for layer, chain in self._chains.items() if layer not in unchanged}
        with Repository.scratch(hash, borrow=base_repository if kept_base else None) as scratch:
            verify(self._session, scratch, {segment.id for segment in kept_base}, written)

    def _propose(self, state: State, freed_bytes: int) -> Proposal[None]:
        """The newest state with its refs moved to the new chains."""
        for name, ref in state.refs.items():
            if ref in self._new_refs:
                continue
            if name in self._refs and ref.id == self._refs[name].id:
                raise StartAgain  # Only its chain has changed, so another compaction came first.
            self._new_refs[ref] = self._carry_over(ref)
        changed = state._replace(
            refs={name: self._new_refs[ref] for name, ref in state.refs.items()},
            compacted_digest=digest(self._new_refs[ref] for ref in self._refs.values()),
            used=max(state.used - freed_bytes, 0),
        )
        return Proposal(None if changed == state else changed, None)

    def _carry_over(self, ref: Ref) -> Ref:
        """Put a push that landed meanwhile on the new chains. If it builds on what they dropped, start again."""
        records = self._session.records
        compacted = {segment.id for segment in self._segments}
        segments = Catalog(records, [ref.chain]).read_all()
        pushed = [segment for segment in segments if segment.id not in compacted]
        if len(pushed) == len(segments):
            return ref  # It shares nothing with what was compacted.

        missing = {ref.id, *(id for segment in pushed for id in segment.prerequisites)}
        missing -= {tip for segment in pushed for tip in segment.tips}
        parents: list[str] = []
        for chain in self._chains.values():
            if not missing:
                break
            still_missing = missing_from_chain(records, chain, missing)
            if still_missing != missing:
                parents.insert(0, chain)
                missing = still_missing

        chain = ManifestWriter(self._transaction).stack(pushed, parents)
        self._session.store.flush()
        if missing_from_chain(records, chain, [ref.id], Catalog(records, [chain]).read_all()):
            raise StartAgain
        return ref._replace(chain=chain)
