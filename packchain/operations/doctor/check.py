"""Examining a remote: what is damaged, what that hurts, and what is merely left over."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial

from packchain.chains.read.catalog import Catalog, unmet
from packchain.chains.read.chain_stats import ChainStats
from packchain.chains.read.lfs_file import pointers_in, read_file
from packchain.chains.read.unpack import unpack
from packchain.chains.state.lfs_index import all_entries, find_entries
from packchain.chains.state.liveness import ObjectGraph
from packchain.chains.state.log import folds_of
from packchain.chains.state.session import MAX_STARTS, Session
from packchain.errors import AccessDenied, GitError, ObjectDamaged, StateDamaged, UnfitStore, warn
from packchain.formats.garbage import decode_garbage
from packchain.formats.lfs import LfsEntry, decode_lfs_file
from packchain.formats.log import Fold, decode_checkpoint
from packchain.formats.state import State
from packchain.git.repository import EMPTY_TREES, Repository
from packchain.reports import Damage, DoctorReport, amount, amount_of
from packchain.stores.interface import STATE_FILE

from .inventory import read_each


def check(session: Session, *, full: bool = False) -> DoctorReport:
    try:
        return examine(session, full).report()
    except StateDamaged as error:
        return DoctorReport(
            url=session.store.name,
            full=full,
            healthy=False,
            damage=(Damage(subject=STATE_FILE, problem=error.problem),),
            hurt_refs=(),
            hurt_lfs=(),
            checked=0,
            leftovers=amount([]),
        )


def with_fitness(session: Session, report: DoctorReport) -> DoctorReport:
    try:
        session.store.check_fit()
        session.store.flush()
    except UnfitStore as error:
        return replace(report, healthy=False, unfit=str(error))
    except AccessDenied:
        warn("these credentials cannot write, so whether the store keeps simultaneous pushes apart was not tested")
    return report


def examine(session: Session, full: bool) -> "Examination":
    """What the collector takes during the examination is no damage, so then it is made again."""
    for _ in range(MAX_STARTS):
        session.records.cache.clear()
        examination = Examination(session, session.read_state().state, full)
        if not examination.problems or session.read_state().state.epoch == examination.state.epoch:
            break
    return examination


class Examination:
    def __init__(self, session: Session, state: State, full: bool) -> None:
        self.state = state
        self._session = session
        self._full = full
        self._damaged: dict[str, ObjectDamaged] = {}
        self._broken_history: dict[str, str] = {}
        self.absent_lfs: list[str] = []
        """Files that history points to and the index lacks."""
        self.lost_lfs: list[str] = []
        """Those of them that nobody gave up, where this remote is one that holds LFS files."""
        self._graph = ObjectGraph(session.records, self._damaged)
        self._live = self._graph.of_state(state)
        self._sizes = session.store.sizes()
        self._check_present()
        self.folds: tuple[Fold, ...] = ()
        self._check_own_records()
        if full:
            for _ in read_each(session, sorted(self._live - self._damaged.keys()), self._damaged):
                pass
            self._check_lfs_content()
        self.tainted = self._graph.leading_to(self._damaged)
        """The stored objects that are damaged, or lead to damage."""
        self.hurt_refs = {name for name, ref in state.refs.items() if ref.chain in self.tainted}
        if full and state.refs:
            self._check_history()

    @property
    def problems(self) -> dict[str, str]:
        return {id: error.problem for id, error in self._damaged.items()} | self._broken_history

    def hurt_lfs(self) -> dict[str, LfsEntry]:
        hurt = {}
        if self.state.lfs in self.tainted:
            with suppress(ObjectDamaged):
                for oid, entry in all_entries(self._session.records, self.state.lfs):
                    if entry.file in self.tainted:
                        hurt[oid] = entry
        return hurt

    def report(self) -> DoctorReport:
        sizes = self._sizes or {}
        return DoctorReport(
            url=self._session.store.name,
            full=self._full,
            healthy=not self.problems and not self.lost_lfs,
            damage=tuple(Damage(subject=id, problem=problem) for id, problem in sorted(self.problems.items())),
            hurt_refs=tuple(sorted(self.hurt_refs)),
            hurt_lfs=tuple(sorted(self.hurt_lfs())),
            checked=len(self._live),
            leftovers=amount_of(sizes.keys() - self._live - {fold.id for fold in self.folds}, sizes),
            doubts=tuple(
                f"history points to the LFS file {oid}, which is not here" for oid in self.absent_lfs if self.state.lfs
            ),
            missing_lfs=tuple(self.absent_lfs),
        )

    def _try(self, action: Callable[[], object]) -> None:
        try:
            action()
        except ObjectDamaged as error:
            self._damaged[error.content_id] = error

    def _check_present(self) -> None:
        for id in sorted(self._live.difference(self._sizes or (), self._damaged)):
            if not self._session.store.exists(id):
                self._damaged[id] = ObjectDamaged(id, "is missing")

    def _check_own_records(self) -> None:
        records = self._session.records
        for id in self.state.garbage_lists():
            self._try(partial(records.get, id, decode_garbage))
        if self.state.checkpoint:
            self._try(partial(records.get, self.state.checkpoint, decode_checkpoint))
            if self.state.checkpoint not in self._damaged:
                self.folds = folds_of(records, self.state)

    def _check_lfs_content(self) -> None:
        records = self._session.records

        def check_file(oid: str, id: str) -> None:
            for _ in read_file(records, id, records.get(id, decode_lfs_file)._replace(oid=oid)):
                pass

        with suppress(ObjectDamaged):  # A damaged index is noted already.
            for oid, entry in all_entries(records, self.state.lfs):
                if entry.file:
                    self._try(partial(check_file, oid, entry.file))

    def _check_history(self) -> None:
        """Git hashes every object and walks every ref; then each chain must hold its part by itself."""
        refs = {name: ref for name, ref in self.state.refs.items() if name not in self.hurt_refs}
        chains = {ref.chain for ref in refs.values()}
        segments = Catalog(self._session.records, sorted(chains)).read_all()
        with Repository.scratch(self.state.policy.hash or "sha1") as scratch:
            try:
                unpack(self._session, scratch, segments)
            except (GitError, ObjectDamaged):
                for segment in segments:
                    try:
                        unpack(self._session, scratch, [segment])
                    except (GitError, ObjectDamaged) as error:
                        self._broken_history[segment.id] = f"cannot be unpacked: {error}"
            ids = sorted({ref.id for ref in refs.values()})
            complete = scratch.complete(ids) | EMPTY_TREES
            targets = {tip.id: tip.target for tip in scratch.resolve(ids) if tip}
            self._find_absent_lfs(pointers_in(scratch, complete.intersection(ids)))
        self._check_closed(chains)
        self.tainted |= self._graph.leading_to(self._broken_history)
        for name, ref in refs.items():
            if ref.id not in complete:
                self._broken_history[ref.id] = "lacks part of its history"
            elif targets.get(ref.id) != ref.target:
                self._broken_history[ref.id] = "does not peel to what the state says"
            if ref.id in self._broken_history or ref.chain in self.tainted:
                self.hurt_refs.add(name)

    def _find_absent_lfs(self, pointed_to: set[str]) -> None:
        with suppress(ObjectDamaged):
            entries = find_entries(self._session.records, self.state.lfs, pointed_to)
            self.absent_lfs = sorted(pointed_to - {oid for oid, entry in entries.items() if entry.file})
            self.lost_lfs = sorted(pointed_to - entries.keys()) if self.state.lfs else []

    def _check_closed(self, chains: Collection[str]) -> None:
        records = self._session.records
        tips: dict[str, set[str]] = {}
        for ref in self.state.refs.values():
            tips.setdefault(ref.chain, set()).add(ref.id)
        for page, manifest in ChainStats(records, sorted(chains)).manifests.items():
            if absent := unmet(records, page, tips.get(page, ()), manifest.segments):
                self._broken_history[page] = f"lists no segment that holds the git object {min(absent)}"
