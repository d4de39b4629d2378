"""Examining a remote: what is damaged, what that hurts, and what is merely left over."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from packchain.chains.read.catalog import Catalog, missing_from_chain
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
from packchain.formats.log import Fold
from packchain.formats.manifest import Segment
from packchain.formats.state import State
from packchain.git.repository import EMPTY_TREES, Repository
from packchain.reports import Damage, DoctorReport, amount, amount_of
from packchain.stores.interface import STATE_FILE
from packchain.text import printable

from .inventory import read_each


def check(session: Session, *, full: bool = False) -> DoctorReport:
    """Examine a remote, changing nothing. A damaged state is reported like any other damage."""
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
    """Test whether the store's conditional writes are atomic, and add a failure to the report. This writes to it."""
    try:
        session.store.check_fit()
        session.store.flush()
    except UnfitStore as error:
        return replace(report, healthy=False, unfit=str(error))
    except AccessDenied:
        warn("these credentials cannot write, so whether the store keeps simultaneous pushes apart was not tested")
    return report


def examine(session: Session, full: bool) -> "Examination":
    """Examine the newest state. What gc deletes meanwhile is no damage, so the examination is then made again."""
    for _ in range(MAX_STARTS):
        session.records.cache.clear()
        examination = Examination(session, session.read_state().state, full)
        if not examination.problems or not session.has_swept_since(examination.state):
            break
    return examination


class Examination:
    """What is wrong with one state of a remote. All the checks are made when it is constructed.

    A quick one reads the objects that link to others, and looks that the rest exist. A full one reads every live
    object, checks each LFS file against its id, and has git verify the history.
    """

    def __init__(self, session: Session, state: State, full: bool) -> None:
        self.state = state
        self.absent_lfs: list[str] = []
        """The LFS files that history points to and the index has no content for."""
        self.lost_lfs: list[str] = []
        """Those of them that nobody gave up, if this remote is one that holds LFS files."""
        self.folds: tuple[Fold, ...] = ()
        self._session = session
        self._full = full
        self._damaged: dict[str, ObjectDamaged] = {}
        self._broken_history: dict[str, str] = {}
        """What git or the manifests show to be wrong with objects that can be read, by content id or git id."""
        self._graph = ObjectGraph(session.records, self._damaged)
        self._live = self._graph.of_state(state)
        if state.replica and state.replica.marker:
            self._live.add(state.replica.marker)
        self._sizes = session.store.sizes()

        self._check_present()
        self._check_gc_records()
        if full:
            self._read_live_objects()
            self._check_lfs_content()
        self.tainted = self._graph.leading_to(self._damaged)
        """The stored objects that are damaged, or lead to damage."""
        self.hurt_refs = {name for name, ref in state.refs.items() if ref.chain in self.tainted}
        if full and state.refs:
            self._check_history()

    @property
    def problems(self) -> dict[str, str]:
        """What is wrong, by content id or git id."""
        return {id: error.problem for id, error in self._damaged.items()} | self._broken_history

    def hurt_lfs(self) -> dict[str, LfsEntry]:
        """The index entries of the LFS files that are damaged, as far as the index can be read."""
        hurt = {}
        if self.state.lfs in self.tainted:
            with suppress(ObjectDamaged):
                for oid, entry in all_entries(self._session.records, self.state.lfs):
                    if entry.file in self.tainted:
                        hurt[oid] = entry
        return hurt

    def report(self) -> DoctorReport:
        """The findings as the public library gives them."""
        sizes = self._sizes or {}
        leftovers = sizes.keys() - self._live - {fold.id for fold in self.folds}
        doubts = []
        if self.state.lfs:  # Otherwise the LFS files live on another server.
            doubts = [f"history points to the LFS file {oid}, which is not here" for oid in self.absent_lfs]
        return DoctorReport(
            url=self._session.store.name,
            full=self._full,
            healthy=not self.problems and not self.lost_lfs,
            damage=tuple(Damage(subject=id, problem=problem) for id, problem in sorted(self.problems.items())),
            hurt_refs=tuple(sorted(self.hurt_refs)),
            hurt_lfs=tuple(sorted(self.hurt_lfs())),
            checked=len(self._live),
            leftovers=amount_of(leftovers, sizes),
            doubts=tuple(doubts),
            missing_lfs=tuple(self.absent_lfs),
            replica_of=printable(self.state.replica.source) if self.state.replica else None,
        )

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            yield
        except ObjectDamaged as error:
            self._damaged[error.content_id] = error

    def _check_present(self) -> None:
        for id in sorted(self._live.difference(self._sizes or (), self._damaged)):
            if not self._session.store.exists(id):
                self._damaged[id] = ObjectDamaged(id, "is missing")

    def _check_gc_records(self) -> None:
        """Decode the garbage lists and the checkpoint, which the walk of live objects does not open."""
        records = self._session.records
        for id in self.state.garbage_lists():
            with self._noting_damage():
                records.get(id, decode_garbage)
        with self._noting_damage():
            self.folds = folds_of(records, self.state)

    def _read_live_objects(self) -> None:
        for _ in read_each(self._session, sorted(self._live - self._damaged.keys()), self._damaged):
            pass

    def _check_lfs_content(self) -> None:
        """Read each LFS file to its end, which checks it against the LFS id that the index gives it."""
        records = self._session.records
        with suppress(ObjectDamaged):  # A damaged index is noted already.
            for oid, entry in all_entries(records, self.state.lfs):
                if not entry.file:
                    continue
                with self._noting_damage():
                    file = records.get(entry.file, decode_lfs_file)._replace(oid=oid)
                    for _ in read_file(records, entry.file, file):
                        pass

    def _check_history(self) -> None:
        """Have git hash every object and walk every ref. Then check that each chain holds its part by itself."""
        refs = {name: ref for name, ref in self.state.refs.items() if name not in self.hurt_refs}
        chains = {ref.chain for ref in refs.values()}
        ids = sorted({ref.id for ref in refs.values()})
        segments = Catalog(self._session.records, sorted(chains)).read_all()
        with Repository.scratch(self.state.policy.hash or "sha1") as scratch:
            self._unpack_all(scratch, segments)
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

    def _unpack_all(self, scratch: Repository, segments: Sequence[Segment]) -> None:
        """Unpack the segments together. If that fails, unpack them one by one, to find which are at fault."""
        try:
            unpack(self._session, scratch, segments)
        except (GitError, ObjectDamaged):
            for segment in segments:
                try:
                    unpack(self._session, scratch, [segment])
                except (GitError, ObjectDamaged) as error:
                    self._broken_history[segment.id] = f"cannot be unpacked: {error}"

    def _find_absent_lfs(self, pointed_to: set[str]) -> None:
        with suppress(ObjectDamaged):
            entries = find_entries(self._session.records, self.state.lfs, pointed_to)
            stored = {oid for oid, entry in entries.items() if entry.file}
            self.absent_lfs = sorted(pointed_to - stored)
            if self.state.lfs:
                self.lost_lfs = sorted(pointed_to - entries.keys())

    def _check_closed(self, chains: Collection[str]) -> None:
        """Check that each manifest, with those beneath it, lists a segment for every tip and prerequisite."""
        records = self._session.records
        tips: dict[str, set[str]] = {}
        for ref in self.state.refs.values():
            tips.setdefault(ref.chain, set()).add(ref.id)
        for id, manifest in ChainStats(records, sorted(chains)).manifests.items():
            absent = missing_from_chain(records, id, tips.get(id, ()), manifest.segments)
            if absent:
                self._broken_history[id] = f"lists no segment that holds the git object {min(absent)}"
