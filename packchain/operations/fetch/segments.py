"""The ways that stream stored packs to `git index-pack`: whole, or only their sections of some types.

A segment can hold more than the wants reach, such as another branch of the same push. That *surplus* must stay out
of the repository: git would create the tags that it finds there, and it may hold files that were forced away.
So segments with surplus go into a second quarantine, and git packs what the wants reach from there.
"""

from collections.abc import Collection

from packchain.chains.read.download_plan import DownloadPlan
from packchain.chains.read.unpack import CHECK_LINKS, unpack
from packchain.formats.names import TAGS
from packchain.git.incoming import copy_reachable, index_pack, mark_promised, migrate_quarantine, pack_listed, pack_of
from packchain.git.process import as_lines, excluding
from packchain.git.repository import EMPTY_TREES, Repository

from .job import FetchJob
from .request import NotOnRemote, Received


def receive_segments(job: FetchJob, plan: DownloadPlan, *, trust_index: bool) -> Received:
    """Receive the plan's segments whole. With `trust_index`, git does not index the oldest."""
    if job.request.unshallow:
        # Git must see the parents of the shallow commits, or it would take their history for surplus.
        target = job.quarantine.with_environment(GIT_SHALLOW_FILE="")
        received = Received(unshallow=job.shallow_on_remote)
    else:
        target = job.quarantine
        # Packs that go into an empty repository, oldest first and each with its links checked, are proved connected.
        received = Received(connected=job.starts_empty and job.request.check_connectivity)
    link_options = [CHECK_LINKS] if received.connected else []

    if plan.has_surplus:
        with target.quarantine() as unpacked:
            _unpack(job, unpacked, plan, link_options, trust_index)
            _move_without_surplus(job, unpacked, target, plan)
    else:
        _unpack(job, target, plan, [*job.fsck_options, *link_options], trust_index)
    return received


def receive_sections(job: FetchJob, plan: DownloadPlan) -> Received:
    """Receive the objects of the types that the filter lets through, for a clone with `tree:0` or `blob:none`."""
    # Offline, because git would otherwise start a lazy fetch for each object that was left out.
    with job.quarantine.quarantine() as unpacked, unpacked.offline() as offline:
        options = [] if plan.has_surplus else job.fsck_options
        unpack(job.session, offline, plan.segments, options, job.filter.types)
        commit_wants = _wants_that_peel_to_commits(job, offline)
        if plan.has_surplus and not _may_keep_surplus(job, offline, plan, commit_wants):
            _copy_filtered(job, offline, commit_wants)
        else:
            migrate_quarantine(unpacked, job.quarantine)
    if job.request.promisor:
        mark_promised(job.quarantine)

    # A ref may also name a tree or a blob. Git expects that object whatever the filter says.
    other_wants = job.wants - commit_wants
    if other_wants:
        from .single_objects import receive_trees_and_blobs

        receive_trees_and_blobs(job, other_wants)
    return Received()


def _unpack(job: FetchJob, target: Repository, plan: DownloadPlan, options: list[str], trust_index: bool) -> None:
    """Unpack the plan's segments into `target`, and check that the wants have arrived."""
    segments = plan.segments
    if trust_index:
        from .trusted_index import install_with_index

        install_with_index(job.session, target, segments[0])
        segments = segments[1:]
    unpack(job.session, target, segments, options)
    absent = plan.wants - target.present(plan.wants) - EMPTY_TREES
    if absent:
        raise NotOnRemote(min(absent))


def _move_without_surplus(job: FetchJob, unpacked: Repository, target: Repository, plan: DownloadPlan) -> None:
    progress = job.session.progress
    revisions = [*plan.wants, *excluding(plan.haves)]
    if _may_keep_surplus(job, unpacked, plan, plan.wants):
        migrate_quarantine(unpacked, target)
    elif job.fsck_options:
        index_pack(target, pack_of(unpacked, revisions, [], progress), job.fsck_options, report=progress)
    else:
        copy_reachable(unpacked, target, revisions, progress)


def _may_keep_surplus(job: FetchJob, unpacked: Repository, plan: DownloadPlan, wants: Collection[str]) -> bool:
    """Whether the segments hold nothing beyond the wants' history but tag objects that git would follow anyway."""
    from packchain.git.history import maybe_unreached

    if job.fsck_options:
        return False  # Packs with surplus were unpacked without those checks, as a bad object there must not count.
    peeled = {ref.id: ref.target for name, ref in job.state.refs.items() if name.startswith(TAGS)}
    tips = {tip for segment in plan.segments for tip in segment.tips}
    unwanted_tags = tips.difference(wants).intersection(peeled)
    if unwanted_tags and not job.request.follow_tags:
        return False
    commits = {peeled.get(tip, tip) for tip in tips}.difference(wants)
    if unpacked.present_commits(commits) != commits:
        return False
    # A clone's haves are lent by `--reference`, and may belong to another branch.
    history = wants if job.request.cloning else [*wants, *plan.haves]
    return not maybe_unreached(unpacked, commits, history)


def _wants_that_peel_to_commits(job: FetchJob, unpacked: Repository) -> set[str]:
    targets = {ref.id: ref.target for ref in job.state.refs.values() if ref.id in job.wants}
    types = unpacked.types_of(set(targets.values()))
    return {want for want, target in targets.items() if types.get(target) == "commit"}


def _copy_filtered(job: FetchJob, unpacked: Repository, wants: set[str]) -> None:
    """Copy what the wants reach and the filter lets through into the quarantine."""
    options = ("--objects", f"--filter={job.request.filter}", "--missing=allow-any")
    listing = unpacked.stream("rev-list", *options, "--stdin", input=[as_lines(wants)])
    with job.quarantine.offline() as target:
        index_pack(target, pack_listed(unpacked, listing, job.session.progress), job.fsck_options)
