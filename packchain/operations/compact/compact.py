"""Compaction: rewrite segments in a scratch repository, verify them, and swap the new chains in."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile

from packchain.chains.read.catalog import Catalog, unmet
from packchain.chains.read.chain_stats import ChainStats
from packchain.chains.read.unpack import unpack
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Proposal, StartAgain, Transaction, transact
from packchain.chains.write.manifest import ManifestWriter
from packchain.formats.manifest import Segment
from packchain.formats.names import BRANCHES
from packchain.formats.state import Ref, State
from packchain.git.repository import Repository
from packchain.operations.gc.gc import collect
from packchain.operations.refs.names import as_on_remote, existing_ref
from packchain.reports import CompactReport, amount

from .layout import Layer, Layout, has_sections
from .policy import digest, doubtful_segments, is_remote_due, merge_start
from .rewrite import verify, write_layers


def compact(session: Session, ref: str | None = None, *, force: bool = False, dry_run: bool = False) -> CompactReport:
    snapshot = session.read_state()
    if snapshot.state.replica and not force:  # It follows the upkeep of its source.
        return nothing_compacted(session.store.name, dry_run)
    return transact(session, lambda transaction: _Compaction(transaction, ref, force).run(dry_run), snapshot)


def nothing_compacted(url: str, dry_run: bool) -> CompactReport:
    return CompactReport(
        url=url, dry_run=dry_run, refs=(), replaced=amount([]), written=None if dry_run else amount([])
    )


def maintain(session: Session) -> None:
    """What `gitwal.autoMaintain` does after a push."""
    if compact(session).refs:
        collect(session, session.settings.grace_hours)


class _Compaction:
    def __init__(self, transaction: Transaction, ref: str | None, force: bool) -> None:
        transaction.counts_against_quota = False
        self._transaction = transaction
        self._session = transaction.session
        self._start = state = transaction.state
        self._force = force
        self._stats = stats = ChainStats(self._session.records, state.chains())
        self._refs = dict(state.refs)
        if ref is not None:
            # With every ref that shares history with it, or that history would be stored twice.
            relatives = stats.relatives(
                state.refs[existing_ref(state, as_on_remote(ref, state.refs, self._session.alias))].chain
            )
            self._refs = {name: ref for name, ref in state.refs.items() if ref.chain in relatives}
        self._segments = stats.segments(*(ref.chain for ref in self._refs.values()))
        self._chains: dict[Layer, str] = {}
        self._moved: dict[Ref, Ref] = {}

    def run(self, dry_run: bool) -> CompactReport:
        report = nothing_compacted(self._session.store.name, dry_run)
        chosen = self._start._replace(refs=self._refs)
        if not self._refs or not (self._force or is_remote_due(self._stats, chosen)):
            return report
        head = self._leader()
        base = self._likely_base(head)
        hash = self._start.policy.hash or "sha1"
        # What will probably be kept is downloaded once, for the rewrite and for its check.
        with Repository.scratch(hash) as beneath:
            unpack(self._session, beneath, base)
            with Repository.scratch(hash, borrow=beneath) as source:
                unpack(self._session, source, [segment for segment in self._segments if segment not in base])
                doubtful = doubtful_segments(self._stats, self._segments, chosen)
                sound = list(takewhile(lambda segment: segment not in doubtful, base))
                layers = Layout(source, self._stats, self._refs, may_keep=not self._force).plan(head, sound)
                report = self._describe(report, layers)
                if dry_run:
                    return report
                unchanged = set(self._chains)
                new = write_layers(self._transaction, source, layers, self._chains)
            reused = base if set(base) <= set(layers[0].kept) else []
            with Repository.scratch(hash, borrow=beneath if reused else None) as proof:
                changed = {layer: chain for layer, chain in self._chains.items() if layer not in unchanged}
                verify(self._session, proof, {segment.id for segment in reused}, changed)
        for layer, chain in self._chains.items():
            self._moved |= {ref: ref._replace(chain=chain) for ref in layer.refs.values()}
        report = replace(report, written=amount(segment.size for segment in new))
        freed = report.replaced.bytes - sum(segment.size for segment in new)
        self._transaction.commit("compact", partial(self._decide, freed=max(freed, 0)))
        return report

    def _leader(self) -> str:
        """The ref that the trunk is laid out for: HEAD, or else the branch with the most."""
        head = self._start.policy.head
        return max(
            self._refs,
            key=lambda name: (
                name == head,
                name.startswith(BRANCHES),
                self._stats.totals(self._refs[name].chain).bytes,
            ),
        )

    def _likely_base(self, head: str) -> list[Segment]:
        segments = [] if self._force else self._stats.segments(self._refs[head].chain)
        base = segments[: merge_start([segment.size for segment in segments])]
        return list(takewhile(partial(has_sections, self._stats), base))

    def _describe(self, report: CompactReport, layers: Sequence[Layer]) -> CompactReport:
        """On the way, note the layers that some chain is already, segment for segment."""
        members: dict[Layer, set[Segment]] = {}
        for layer in layers:
            if not layer.new_commits.tips and all(parent in members for parent in layer.parents):
                members[layer] = set(layer.kept).union(*(members[parent] for parent in layer.parents))
                for chain in dict.fromkeys(ref.chain for ref in layer.refs.values()):
                    if (
                        self._stats.totals(chain).segments == len(members[layer])
                        and not self._force
                        and set(self._stats.segments(chain)) == members[layer]
                    ):
                        self._chains.setdefault(layer, chain)
        kept = {segment for layer in layers for segment in layer.kept}
        refs = (name for layer in layers for name, ref in layer.refs.items() if ref.chain != self._chains.get(layer))
        replaced = amount(segment.size for segment in self._segments if segment not in kept)
        return replace(report, refs=tuple(sorted(refs)), replaced=replaced)

    def _decide(self, state: State, freed: int) -> Proposal[None]:
        for name, ref in state.refs.items():
            if ref not in self._moved:
                if name in self._refs and ref.id == self._refs[name].id:
                    raise StartAgain  # Another compaction came first.
                self._moved[ref] = self._carry_over(ref)
        refs = {name: self._moved[ref] for name, ref in state.refs.items()}
        compacted_digest = digest(self._moved[ref] for ref in self._refs.values())
        changed = state._replace(refs=refs, compacted_digest=compacted_digest, used=max(state.used - freed, 0))
        return Proposal(None if changed == state else changed, None)

    def _carry_over(self, ref: Ref) -> Ref:
        """Put a push that landed meanwhile on the new chains. If it builds on what they dropped, plan anew."""
        records = self._session.records
        old = {segment.id for segment in self._segments}
        segments = Catalog(records, [ref.chain]).read_all()
        own = [segment for segment in segments if segment.id not in old]
        if len(own) == len(segments):
            return ref
        waiting = {ref.id}.union(*(segment.prerequisites for segment in own)).difference(
            *(segment.tips for segment in own)
        )
        parents = []
        for chain in self._chains.values():
            if waiting and (elsewhere := unmet(records, chain, waiting)) != waiting:
                parents.append(chain)
                waiting = elsewhere
        chain = ManifestWriter(self._transaction).stack(own, parents[::-1])
        self._session.store.flush()
        if unmet(records, chain, [ref.id], Catalog(records, [chain]).read_all()):
            raise StartAgain
        return ref._replace(chain=chain)
