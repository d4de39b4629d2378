"""A fetch: whole segments where that is cheapest, single objects where history is cut or filtered."""

from collections.abc import Collection, Sequence

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.download_plan import DownloadPlan, FindComplete, plan_download
from packchain.chains.read.locator import Locator
from packchain.chains.read.unpack import CHECK_LINKS, sortable, unpack
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import ObjectMissing, warn
from packchain.formats.manifest import Segment
from packchain.formats.names import TAGS
from packchain.formats.segment_header import decode_segment_header, decode_shard
from packchain.formats.state import State
from packchain.git.incoming import (
    copy_reachable,
    fsck_options,
    index_pack,
    mark_promised,
    migrate_quarantine,
    one_pack_with,
    pack_of,
)
from packchain.git.process import excluding
from packchain.git.repository import EMPTY_TREES, Repository
from packchain.git.shallow import read_shallow, update_shallow
from packchain.operations.compact.policy import looks_crowded, looks_due

from .request import Delivery, FetchRequest, FetchResult, NotOnRemote, Want

# A segment of this size that is mostly here already, as after a compaction, is read object by object,
# unless more objects than this are new: git indexes those far faster than Python picks them.
PICKING_BYTES = 2 << 20
PICKING_OBJECTS = 20_000


def fetch(session: Session, repository: Repository, listed: Snapshot, request: FetchRequest) -> FetchResult:
    """Bring in all that the wants reach, or nothing. `listed` is the state that the caller was shown."""
    listed.state.check_hash(repository.layout.hash)
    repository.is_partial |= request.promisor

    def attempt(snapshot: Snapshot) -> FetchResult:
        try:
            return _Fetch(session, repository, snapshot.state, request).run()
        except NotOnRemote as absent:
            # As a git server does until it prunes, serve what no ref reaches any more.
            from packchain.chains.state.former_chains import former_chains

            former = former_chains(session, snapshot.state)
            try:
                return _Fetch(session, repository, snapshot.state, request, former).run()
            except ObjectMissing:
                if session.read_state().state.epoch != snapshot.state.epoch:
                    raise
                raise absent from None  # A sweep that began earlier has got there.

    return session.reading(attempt, listed)


class _Fetch:
    def __init__(
        self,
        session: Session,
        repository: Repository,
        state: State,
        request: FetchRequest,
        former: list[str] | None = None,
    ) -> None:
        """`former` are chains to fall back on; None if they have not been looked for."""
        self._former = former
        self._session = session
        self._repository = repository
        self._state = state
        self._request = request
        self._wants = {want.id for want in request.wants}
        self._shallow = read_shallow(repository)
        self._checks = fsck_options(repository)
        self._is_empty = repository.is_empty()
        self._due = False

    def run(self) -> FetchResult:
        with self._repository.quarantine() as incoming:
            delivery = self._deliver(incoming)
            if self._request.follow_tags:
                self._follow_tags(incoming)
            # Git skips its own walk only for tips that are in the one pack it is told of.
            vouched = one_pack_with(incoming, self._wants) if delivery.connected else None
            keeps = migrate_quarantine(incoming, self._repository, keep=True)
        if delivery.cut or delivery.uncut:
            update_shallow(self._repository, delivery.cut, delivery.uncut)
        keep_files = [keeps[name] for name in sorted(keeps, key=lambda name: name != vouched)]
        return FetchResult(keep_files, vouched in keeps, self._due or looks_crowded(self._state))

    def _deliver(self, incoming: Repository) -> Delivery:
        request = self._request
        # Thin packs lean on objects that a partial or shallow repository may lack.
        partial = self._repository.is_partial
        if request.unshallow and not partial:
            return self._unshallow(incoming)
        if request.filter and self._is_empty and not request.cuts_history and self._receive_by_type(incoming):
            return Delivery()
        if partial or self._shallow or request.cuts_history or request.refetch:
            return self._pick(incoming)
        if self._is_empty:
            plan = self._plan(self._wants, _nothing)
            return Delivery(connected=self._receive(incoming, plan, self._wants, vouch=request.check_connectivity))
        wants = self._wants - self._repository.complete(self._wants)
        plan = self._plan(wants, self._repository.complete)
        if self._is_mostly_here(plan):
            return self._pick(incoming)
        self._receive(incoming, plan, wants)
        return Delivery()

    def _catalog(self, ids: Collection[str]) -> Catalog:
        """An object that is not the tip of a ref that was asked for may be in any chain."""
        refs = self._state.refs
        named = [want for want in self._request.wants if want.id in ids and want.ref in refs]
        at_tips = {want.id for want in named if refs[want.ref].id == want.id}
        chains = [refs[want.ref].chain for want in named]
        others = [] if at_tips.issuperset(ids) else [*self._state.chains(), *(self._former or ())]
        return Catalog(self._session.records, chains or others[:1], others)

    def _plan(self, wants: Collection[str], find_complete: FindComplete) -> DownloadPlan:
        catalog = self._catalog(wants)
        plan = plan_download(self._session.records, catalog, wants, find_complete)
        self._due = any(map(looks_due, catalog.by_page()))
        return plan

    def _receive(
        self, incoming: Repository, plan: DownloadPlan, wants: Collection[str], *, vouch: bool = False
    ) -> bool:
        """Unpack the plan, and tell whether that has proved the wants connected."""
        if not plan.surplus:
            self._unpack(incoming, plan, wants, [*self._checks, CHECK_LINKS] if vouch else self._checks)
            return vouch
        with incoming.quarantine() as staging:
            self._unpack(staging, plan, wants, [CHECK_LINKS] if vouch else [])
            if not self._checks and self._is_only_tags(staging, plan, wants):
                migrate_quarantine(staging, incoming)
            elif self._checks:
                pack = pack_of(staging, [*wants, *excluding(plan.builds_on)], [], self._session.progress)
                index_pack(incoming, pack, self._checks, report=self._session.progress)
            else:
                copy_reachable(staging, incoming, [*wants, *excluding(plan.builds_on)], self._session.progress)
        return vouch

    def _is_only_tags(self, staging: Repository, plan: DownloadPlan, wants: Collection[str]) -> bool:
        """Any other surplus must stay out: it would bring tags that git would not, and forced-away files."""
        from packchain.git.history import unreached

        tags = {ref.id: ref.target for name, ref in self._state.refs.items() if name.startswith(TAGS)}
        commits = {tags.get(tip, tip) for segment in plan.segments for tip in segment.tips}.difference(wants)
        if not self._request.follow_tags and not tags.keys().isdisjoint(
            tip for item in plan.segments for tip in item.tips if tip not in wants
        ):
            return False
        # What a clone builds on is lent by `--reference`, and may belong to another branch.
        own = [*wants, *(() if self._request.cloning else plan.builds_on)]
        return staging.present_commits(commits) == commits and not unreached(staging, commits, own)

    def _receive_by_type(self, incoming: Repository) -> bool:
        """A partial clone of all commits, or all commits and trees, takes whole sections. Tells whether it could."""
        from .filters import parse_filter

        filter, records = parse_filter(self._request.filter), self._session.records
        tips = {ref.id: ref for ref in self._state.refs.values()}
        if not filter.goes_by_type or not self._wants <= tips.keys():
            return False
        plan = self._plan(self._wants, _nothing)
        if not all(map(sortable, records.get_many([segment.id for segment in plan.segments], decode_segment_header))):
            return False
        with incoming.quarantine() as staging, staging.offline() as offline, incoming.offline() as target:
            unpack(self._session, offline, plan.segments, [] if plan.surplus else self._checks, filter.types)
            targets = {id: tips[id].target for id in self._wants}
            types = offline.types_of(set(targets.values()))
            wants = [id for id, target in targets.items() if types.get(target) == "commit"]
            if plan.surplus and (self._checks or not self._is_only_tags(offline, plan, wants)):
                options = [f"--filter={self._request.filter}", "--missing=allow-any"]
                index_pack(target, pack_of(offline, wants, options, self._session.progress), self._checks)
            else:
                migrate_quarantine(staging, incoming)
        if self._request.promisor:
            mark_promised(incoming)
        if others := self._wants.difference(wants):  # A ref may name a file or a tree.
            self._pick(incoming, [want for want in self._request.wants if want.id in others])
        return True

    def _unpack(self, target: Repository, plan: DownloadPlan, wants: Collection[str], options: list[str]) -> None:
        segments = plan.segments
        if segments and not segments[0].prerequisites and not self._checks and self._session.settings.trust_index:
            from .stored_index import install_base

            install_base(self._session, target, segments[0])
            segments = segments[1:]
        unpack(self._session, target, segments, options)
        if absent := set(wants) - target.present(wants) - EMPTY_TREES:
            raise NotOnRemote(min(absent))

    def _is_mostly_here(self, plan: DownloadPlan) -> bool:
        large = [segment for segment in plan.segments if segment.size >= PICKING_BYTES]
        shares = {segment: self._share_here(segment) for segment in large}
        new_objects = sum(segment.objects * (1 - shares.get(segment, 0)) for segment in plan.segments)
        return any(share >= 0.5 for share in shares.values()) and new_objects <= PICKING_OBJECTS

    def _share_here(self, segment: Segment) -> float:
        """Ids are random, so one shard of the index is a fair sample."""
        header = self._session.records.get(segment.id, decode_segment_header)
        sample = self._session.records.get(header.shards[0].id, decode_shard) if header.shards else header.front
        return len(self._repository.present([entry.id.hex() for entry in sample])) / max(len(sample), 1)

    def _pick(self, incoming: Repository, only: Sequence[Want] | None = None) -> Delivery:
        from .by_object import pick

        catalog = self._catalog(self._wants | self._shallow)
        if self._request.exclude:
            catalog = Catalog(self._session.records, self._state.chains(), self._former or ())
        if self._request.unshallow:
            self._held_boundary()
        request = self._request._replace(wants=only) if only else self._request
        delivery = pick(self._session, incoming, self._state, catalog, request, self._is_empty and not only)
        self._due = any(map(looks_due, catalog.by_page()))
        return delivery

    def _unshallow(self, incoming: Repository) -> Delivery:
        """All history is wanted, so whole segments are the cheap way, and nothing here counts as complete."""
        uncut = self._held_boundary()
        wants = self._wants | uncut
        self._receive(incoming.with_environment(GIT_SHALLOW_FILE=""), self._plan(wants, _nothing), wants)
        return Delivery(uncut=uncut)

    def _held_boundary(self) -> set[str]:
        """The commits of the shallow boundary whose history the remote has."""
        held = set(Locator(self._session.records, self._catalog(self._wants | self._shallow)).locate(self._shallow))
        if absent := self._shallow - held:
            if self._former is None:
                raise NotOnRemote(min(absent))
            warn(f"the history behind {min(absent)[:12]} is not on the remote, or no longer, so that stays shallow")
        return held

    def _follow_tags(self, incoming: Repository) -> None:
        """Send the tag objects whose targets are here. A single-branch clone never asks for them."""
        tags = [ref for name, ref in self._state.refs.items() if ref.peeled and name.startswith(TAGS)]
        here = incoming.present({id for ref in tags for id in (ref.id, ref.target)})
        absent = [ref for ref in tags if ref.id not in here and ref.target in here]
        if absent and self._request.cloning:
            # What `--reference` lends is here too, and may belong to another branch.
            lent = self._repository.present({ref.target for ref in absent})
            absent = [ref for ref in absent if ref.target not in lent]
        if absent:
            from .by_object import pick_tags

            pick_tags(self._session, incoming, absent, self._request)


def _nothing(_: Collection[str]) -> set[str]:
    return set()
