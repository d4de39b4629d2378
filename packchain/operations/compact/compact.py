"""Compaction: rewrite segments in a scratch repository, verify them, and swap the new chains in."""

from collections.abc import Mapping
from dataclasses import replace

from packchain.chains.read.catalog import Catalog, unmet
from packchain.chains.read.census import Census
from packchain.chains.read.unpack import unpack
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Proposal, Transaction, transact
from packchain.chains.write.manifest import Stacker
from packchain.errors import GitError, RemoteDamaged
from packchain.formats.manifest import Segment
from packchain.formats.state import Ref, State
from packchain.git.repository import Repository
from packchain.operations.gc.gc import collect
from packchain.operations.refs.names import existing_ref
from packchain.reports import CompactReport, amount

from .ownership import Ownership
from .policy import is_chain_due, merge_start
from .rewrite import Rewriter


def compact(session: Session, ref: str | None = None, *, force: bool = False, dry_run: bool = False) -> CompactReport:
    return transact(session, lambda transaction: _Compaction(transaction, ref, force).run(dry_run))


def maintain(session: Session) -> None:
    """What `gitwal.autoMaintain` does after a push."""
    if compact(session).refs:
        collect(session, session.settings.grace_hours)


class _Compaction:
    def __init__(self, transaction: Transaction, ref: str | None, force: bool) -> None:
        self._transaction = transaction
        self._session = transaction.session
        self._start = state = transaction.state
        self._force = force
        self._stacker = Stacker(transaction)
        self._census = Census(self._session.records, state.chains())
        self._ownership = Ownership(self._session.records, state, self._census)
        asked = {state.refs[existing_ref(state, ref)].chain} if ref is not None else set(state.chains())
        self._replaced = self._plan(asked)
        changing = self._ownership.with_dependants(set(self._replaced))
        self._refs = {name: ref for name, ref in state.refs.items() if ref.chain in changing}
        self._successors: dict[str, list[str]] = {}
        self._rebased: dict[Ref, Ref] = {}

    def run(self, dry_run: bool) -> CompactReport:
        report = CompactReport(
            url=self._session.store.name,
            dry_run=dry_run,
            refs=tuple(sorted(self._refs)),
            replaced=amount(segment.size for group in self._replaced.values() for segment in group),
            written=None if dry_run else amount([]),
        )
        if dry_run or not self._refs:
            return report
        written = self._rewrite()
        self._transaction.commit("compact", self._decide)
        return replace(report, written=amount(segment.size for segment in written))

    def _plan(self, asked: set[str]) -> dict[str, list[Segment]]:
        """The segments to replace, by the chain that owns them."""
        shares = self._ownership.shares
        if self._force:
            # With every ref that shares history with them, or that history would be stored twice.
            return {chain: shares[chain].own for chain in sorted(self._ownership.with_relatives(asked))}
        due = self._ownership.with_owners({chain for chain in asked if is_chain_due(self._census, chain)})
        owned = {chain: shares[chain].own for chain in sorted(due)}
        tops = {chain: own[merge_start([segment.size for segment in own]) :] for chain, own in owned.items()}
        return {chain: top for chain, top in tops.items() if top}

    def _rewrite(self) -> list[Segment]:
        replaced = {segment.id for group in self._replaced.values() for segment in group}
        segments = Catalog(self._session.records, self._replaced).read_all()
        lowest = next((position for position, segment in enumerate(segments) if segment.id in replaced), 0)
        hash = self._start.policy.hash or "sha1"
        # What lies beneath all that is replaced is downloaded once, for the rewrite and for its check.
        with Repository.scratch(hash) as beneath:
            unpack(self._session, beneath, segments[:lowest])
            with Repository.scratch(hash, borrow=beneath) as source:
                unpack(self._session, source, segments[lowest:])
                rewriter = Rewriter(self._transaction, self._stacker, source)
                chains = self._rewrite_all(rewriter) if self._force else self._merge(rewriter)
            self._rebased = {ref: ref._replace(chain=chains[name]) for name, ref in self._refs.items()}
            for old, new in self._rebased.items():
                self._successors.setdefault(old.chain, []).append(new.chain)
            self._session.store.flush()
            with Repository.scratch(hash, borrow=beneath) as proof:
                self._verify(proof, {segment.id for segment in segments[:lowest]})
        return rewriter.written

    def _rewrite_all(self, rewriter: Rewriter) -> Mapping[str, str]:
        return rewriter.rewrite(self._refs, self._start.policy.head)

    def _merge(self, rewriter: Rewriter) -> Mapping[str, str]:
        changing = {ref.chain for ref in self._refs.values()}
        new: dict[str, str] = {}
        for chain, (own, owners) in self._ownership.shares.items():
            if chain not in changing:
                continue
            if top := self._replaced.get(chain):
                merged = {segment.id for segment in top}
                beneath = [segment for segment in self._census.segments(chain) if segment.id not in merged]
                own = [*own[: -len(top)], *rewriter.merge(top, beneath, self._leader(chain))]
            new[chain] = self._stacker.stack(own, [new.get(owner, owner) for owner in owners])
        return {name: new[ref.chain] for name, ref in self._refs.items()}

    def _leader(self, chain: str) -> str:
        """The tip that a merged pack is laid out for."""
        refs = (self._refs.get(self._start.policy.head or ""), *self._refs.values())
        return next(ref.id for ref in refs if ref and ref.chain == chain)

    def _verify(self, proof: Repository, unpacked: set[str]) -> None:
        """Read the new chains back from the store, and have git walk all that the old ones gave."""
        chains = [chain for old in self._replaced for chain in self._successors[old]]
        segments = Catalog(self._session.records, chains).read_all()
        tips = {ref.id for ref in self._refs.values() if ref.chain in self._replaced}
        if not self._force:
            tips.update(tip for group in self._replaced.values() for segment in group for tip in segment.tips)
        try:
            unpack(self._session, proof, [segment for segment in segments if segment.id not in unpacked])
            proof.check_complete(tips)
        except GitError as error:
            raise RemoteDamaged(
                f"the compacted pack failed its check, so nothing was changed ({error}); run `gitwal doctor --full`"
            ) from None

    def _decide(self, state: State) -> Proposal[None]:
        for ref in state.refs.values():
            if ref not in self._rebased:
                self._rebased[ref] = self._rebase(ref)
        changed = state._replace(refs={name: self._rebased[ref] for name, ref in state.refs.items()})
        return Proposal(None if changed == state else changed, None)

    def _rebase(self, ref: Ref) -> Ref:
        """Carry a push that landed meanwhile over to the new chains, unless it builds on what they dropped."""
        own, owners = self._ownership.share_of(ref.chain)
        if not self._successors.keys() & set(owners):
            return ref
        chain = self._stacker.stack(own, [new for owner in owners for new in self._successors.get(owner, [owner])])
        self._session.store.flush()
        fresh = {segment.id for segment in own}
        stacked = [segment for segment in Catalog(self._session.records, [chain]).read_all() if segment.id in fresh]
        return ref if unmet(self._session.records, chain, [ref.id], stacked) else ref._replace(chain=chain)
