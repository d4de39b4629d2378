"""The real engine's operations, each reporting to the ledger what it asked for and what it was told."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from packchain.chains.state.session import Session, World
from packchain.chains.state.shared_swap import SwapQueue
from packchain.errors import GitwalError, PathNotFound, RefNotFound, Refused
from packchain.git.repository import Repository
from packchain.operations.compact.compact import compact
from packchain.operations.doctor.check import check
from packchain.operations.doctor.repair import repair
from packchain.operations.fetch.fetch import fetch
from packchain.operations.fetch.request import FetchRequest, Want
from packchain.operations.files.read import View
from packchain.operations.gc.gc import collect
from packchain.operations.lfs.upload import upload_files
from packchain.operations.push.request import PushOptions, Refspec
from packchain.operations.refs.restore import restore
from packchain.operations.replicas.replicate import Replicator
from packchain.reports import CompactReport, DoctorReport, GcReport, ReplicaReport
from packchain.settings import Settings
from tests.concurrency.connection import Connection, Interference
from tests.concurrency.ledger import Job, Ledger, Refs, ReplicaLedger
from tests.concurrency.project import Clone, Revision, blob_id, init_bare, pointer_to
from tests.concurrency.repositories import open_clone, open_repository
from tests.concurrency.wholeness import Loss, Violation
from tests.support.sessions import push, session_over

IN_DOUBT = "may or may not have landed"


class Intent(NamedTuple):
    tips: Mapping[str, Revision | None]
    """By full ref name. None deletes."""
    force: bool = False
    atomic: bool = False


def full_name(name: str) -> str:
    return f"refs/tags/{name}" if name.startswith("v") else f"refs/heads/{name}"


class Client:
    def __init__(
        self,
        ledger: Ledger,
        world: World,
        interference: Interference | None = None,
        *,
        name: str = "a client",
        clone: Clone | None = None,
        late_writes: bool = False,
        gateway: SwapQueue | None = None,
    ) -> None:
        self._gateway = gateway
        self._ledger = ledger
        self._project = ledger.project
        self._world = world
        self._interference = interference or Interference()
        self._name = name
        self._late_writes = late_writes
        self.clone = clone or ledger.project.complete

    def push(self, *, force: bool = False, **tips: str | None) -> dict[str, str]:
        """As in `push(main="main3", side=None)`. Returns the refusals."""
        intent = Intent({full_name(ref): self._project[tip] if tip else None for ref, tip in tips.items()}, force)
        return self.push_as_decided(lambda _: intent)

    def push_as_decided(self, decide: Callable[[Refs], Intent]) -> dict[str, str]:
        """In git's order: list the refs, let git-lfs upload, then push."""
        with self._job("push") as (job, session):
            listed = session.state_to_change()
            shown = {name: ref.id for name, ref in listed.state.refs.items()}
            intent = decide(shown)
            job.asked = {name: tip and tip.id for name, tip in intent.tips.items()}
            job.overwritable = {name: id for name, id in shown.items() if intent.force or not job.asked.get(name)}
            pointed_to = {oid for tip in intent.tips.values() if tip for oid in tip.lfs}
            if new := pointed_to.difference(*(self._project.revisions[id].lfs for id in shown.values())):
                self.upload(*sorted(new))
            refspecs = [Refspec(id or "", name, intent.force) for name, id in job.asked.items()]
            options = PushOptions(atomic=intent.atomic)
            if self._gateway:
                session.swap_queue = self._gateway
                options = options._replace(notes=[str(len(self._ledger.gateway_jobs))])
                self._ledger.gateway_jobs.append(job)
            result = push(session, open_clone(self.clone), listed, refspecs, options)
        if result.pushed.keys() ^ result.refused.keys() != job.asked.keys():
            raise Violation(f"{job.name} did not get one answer for each ref")
        for name in result.pushed:
            self._ledger.acknowledged(job, name, job.asked[name])
        self._ledger.denied(job, set(result.refused))
        return result.refused

    def upload(self, *oids: str) -> None:
        with self._job("LFS upload") as (job, session):
            assert not upload_files(session, {oid: str(self._project.lfs_path(oid)) for oid in oids}).failures
        self._ledger.acknowledged_files(job, set(oids))

    def restore(self, ref: str) -> bool:
        """Tells whether it stored a segment."""
        with self._job("restore") as (job, session):
            job.restoring = full_name(ref)
            change = restore(session, job.restoring)
        self._ledger.acknowledged(job, change.ref, change.new)
        return bool(job.written & self._ledger.segments)

    def gc(self, grace_hours: float = 0, *, lfs: bool = False) -> GcReport:
        with self._job("gc") as (job, session):
            job.pruning = lfs
            return collect(session, grace_hours, lfs=lfs)

    def compact(self, ref: str | None = None, *, force: bool = False) -> CompactReport:
        with self._job("compact") as (job, session):
            job.compacting = True
            return compact(session, ref and full_name(ref), force=force)

    def replicate(self, replica: Ledger, grace_hours: float, *, verify: bool = False) -> ReplicaReport:
        with self._job("replication") as (job, source):
            return Replicator(lambda: source, self._session_on(replica, job), grace_hours).run(verify=verify)

    def list_replica(self, replica: ReplicaLedger) -> None:
        job = replica.begin(f"the listing of {self._name}")
        state = self._session_on(replica, job).read_state().state
        if not replica.has_finished:
            raise Violation(f"{job.name} took a replica that no run has finished for a remote")
        if {name: ref.id for name, ref in state.refs.items()} not in replica.history[job.began :]:
            raise Violation(f"{job.name} was shown refs that were not current")

    def repair_replica(self, replica: ReplicaLedger) -> None:
        """The ledger judges any swap that this makes."""
        with suppress(Refused):
            repair(self._session_on(replica, replica.begin(f"the repair of {self._name}")))

    def doctor(self) -> DoctorReport:
        with self._job("doctor") as (_, session):
            report = check(session, full=True)
        if not report.healthy:
            raise Loss(f"the doctor finds {report.damage}")
        return report

    def fetch(self, ref: str, into: Path | None = None, depth: int = 0) -> Revision:
        """Fetch one ref, by default into a new repository, and have git prove that all of it arrived."""
        with self._job("fetch") as (job, session), tempfile.TemporaryDirectory() as scratch:
            repository = open_repository(into or init_bare(Path(scratch)))
            listed = session.read_state()
            revision = self._listed(job, {name: ref.id for name, ref in listed.state.refs.items()}, ref)
            with self._gone_only_if_dropped(job, revision):
                fetch(session, repository, listed, FetchRequest([Want(revision.id, full_name(ref))], depth))
            _check_arrived(repository, revision, depth)
        return revision

    def read(self, ref: str) -> Revision:
        """Read every file of a ref without a clone, with LFS content in place of pointers."""
        contents = {pointer_to(content): content for content in self._project.lfs_files.values()}
        with self._job("read") as (job, session):
            view = View(session)
            revision = self._listed(job, {name: ref.id for name, ref in view.state.refs.items()}, ref)
            for path, data in revision.files.items():
                with self._gone_only_if_dropped(job, revision):
                    _, pieces = view.content(full_name(ref), blob_id(data), follow_lfs=True)
                    if b"".join(pieces) != contents.get(data, data):
                        raise Violation(f"{job.name} got wrong bytes for {revision.name}:{path}")
        return revision

    @contextmanager
    def _job(self, command: str) -> Iterator[tuple[Job, Session]]:
        job = self._ledger.begin(f"the {command} of {self._name}")
        try:
            yield job, self._session_on(self._ledger, job)
        except GitwalError as error:
            if IN_DOUBT not in str(error):
                self._ledger.denied(job, {*job.asked, job.restoring or ""})
            raise

    def _session_on(self, ledger: Ledger, job: Job) -> Session:
        store = Connection(ledger, job, self._interference, self._late_writes)
        return session_over(store, Settings({"USER": self._name}), world=self._world)

    def _listed(self, job: Job, refs: Refs, ref: str) -> Revision:
        if refs not in self._ledger.history[job.began :]:
            raise Violation(f"{job.name} was shown refs that were not current")
        if full_name(ref) not in refs:
            raise RefNotFound(ref)
        return self._project.revisions[refs[full_name(ref)]]

    @contextmanager
    def _gone_only_if_dropped(self, job: Job, revision: Revision) -> Iterator[None]:
        try:
            yield
        except (RefNotFound, PathNotFound) as error:
            if not self._ledger.was_dropped(job, revision.id):
                raise Violation(f"{job.name} lost {revision.name}, which a ref reached all along: {error}") from error
            raise


def _check_arrived(repository: Repository, revision: Revision, depth: int) -> None:
    arrived = set(repository.run("rev-list", "--objects", "--no-object-names", revision.id))
    expected = {revision.id, *map(blob_id, revision.files.values())} if depth else revision.objects
    if not expected <= arrived <= revision.objects:
        raise Violation(f"a fetch of {revision.name} brought other objects than it holds")
