"""The ways to fetch, and the choice between them.

Every way gives the repository the same objects. They differ only in what they cost.
"""

from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import NamedTuple

from packchain.chains.read.download_plan import DownloadPlan
from packchain.chains.read.unpack import can_filter_by_type
from packchain.formats.manifest import Segment
from packchain.formats.segment_header import decode_segment_header, decode_shard
from packchain.text import plural

from .job import FetchJob
from .last_push import plan_last_push, receive_last_push
from .request import Received
from .segments import receive_sections, receive_segments

# After a compaction, most of a large segment may be in the repository already. From this size on, it pays to pick
# the new objects out of it, unless there are more than so many: git indexes those far faster than Python picks them.
LARGE_SEGMENT_BYTES = 2 << 20
MOST_PICKED_OBJECTS = 20_000


class Way(Enum):
    """How the objects get from the store into the repository. The value is the name that `GITWAL_TRACE` shows."""

    WHOLE_SEGMENTS = "whole segments"
    """The stored packs stream to `git index-pack`. This is the plain clone and the plain fetch."""
    TRUSTED_INDEX = "trusted index"
    """Like whole segments, but the oldest pack is installed with its stored index, as `gitwal.trustIndex` asks."""
    SECTIONS = "sections"
    """Only the commits of each pack, or its commits and trees, stream to `git index-pack`."""
    SINGLE_OBJECTS = "single objects"
    """Python walks the commits and trees, and copies each object that is needed into a new pack."""
    STAGED_PACK = "staged pack"
    """The stored packs are staged in a scratch repository, where git lists and packs the objects as a server would."""


class Choice(NamedTuple):
    """A way, and why it was chosen."""

    way: Way
    reason: str
    receive: Callable[[], Received]
    """Carries the choice out, with what was learned in making it."""


def choose_way(job: FetchJob) -> Choice:
    """Choose the cheapest way that suits the request. This reads from the remote, and receives nothing."""
    request = job.request
    if request.unshallow and not job.repository.is_partial:
        plan = job.plan_download(job.wants | job.shallow_on_remote)
        return _by_segments(job, plan, "all history is wanted")

    if _is_clone_filtered_by_type(job):
        plan = job.plan_download(job.wants)
        if _all_can_filter_by_type(job, plan):
            reason = f"the filter {request.filter} goes by type; {_describe(plan)}"
            return Choice(Way.SECTIONS, reason, partial(receive_sections, job, plan))
        return _by_objects(job, "a segment has no sections")

    # A segment is a thin pack. Its deltas build on objects that a partial or shallow repository may lack.
    if request.cuts_history:
        return _by_objects(job, "the history is to be cut")
    if job.repository.is_partial:
        return _by_objects(job, "the repository is partial")
    if job.shallow:
        return _by_objects(job, "the repository is shallow")
    if request.refetch:
        return _by_objects(job, "every object is to be sent again")

    if job.starts_empty:
        return _by_segments(job, job.plan_download(job.wants), "the repository is empty")

    incomplete_wants = job.wants - job.repository.complete(job.wants)
    last_push = plan_last_push(job, incomplete_wants)
    if last_push:
        reason = "the repository lacks only the last push; 1 segment"
        return Choice(Way.WHOLE_SEGMENTS, reason, partial(receive_last_push, job, last_push))
    plan = job.plan_download(incomplete_wants, job.repository.complete)
    if _is_mostly_here(job, plan):
        return _by_objects(job, "most of a large segment is here already")
    return _by_segments(job, plan, "the repository has what the new segments build on")


def _by_segments(job: FetchJob, plan: DownloadPlan, reason: str) -> Choice:
    """Choose between the two ways that take segments whole."""
    reason = f"{reason}; {_describe(plan)}"
    has_base = bool(plan.segments) and not plan.segments[0].prerequisites
    if has_base and not job.fsck_options and job.session.settings.trust_index:
        return Choice(Way.TRUSTED_INDEX, reason, partial(receive_segments, job, plan, trust_index=True))
    return Choice(Way.WHOLE_SEGMENTS, reason, partial(receive_segments, job, plan, trust_index=False))


def _by_objects(job: FetchJob, reason: str) -> Choice:
    """Choose between the two ways that send exactly the objects needed, by how many commits must be walked."""
    from .lookup import look_up_wants
    from .selection import select_few_commits
    from .single_objects import receive_single_objects

    lookup, wants = look_up_wants(job)
    selection = select_few_commits(job, lookup, wants.commits)
    if selection is not None:
        reason = f"{reason}; {plural(len(selection.commits), 'commit')}"
        return Choice(Way.SINGLE_OBJECTS, reason, partial(receive_single_objects, job, lookup, wants, selection))

    from .staged import receive_staged

    reason = f"{reason}; too many commits to read one by one"
    return Choice(Way.STAGED_PACK, reason, partial(receive_staged, job, lookup, wants))


def _is_clone_filtered_by_type(job: FetchJob) -> bool:
    """Whether an empty repository wants all commits of some refs, or all their commits and trees."""
    if not job.filter.goes_by_type or not job.starts_empty or job.request.cuts_history:
        return False
    return job.wants <= {ref.id for ref in job.state.refs.values()}


def _all_can_filter_by_type(job: FetchJob, plan: DownloadPlan) -> bool:
    headers = job.session.records.get_many([segment.id for segment in plan.segments], decode_segment_header)
    return all(map(can_filter_by_type, headers))


def _is_mostly_here(job: FetchJob, plan: DownloadPlan) -> bool:
    """Whether the repository has at least half of a large segment, and few objects are new in all."""
    largest_share = 0.0
    new_objects = 0.0
    for segment in plan.segments:
        share = _share_here(job, segment) if segment.size >= LARGE_SEGMENT_BYTES else 0.0
        largest_share = max(largest_share, share)
        new_objects += segment.objects * (1 - share)
    return largest_share >= 0.5 and new_objects <= MOST_PICKED_OBJECTS


def _share_here(job: FetchJob, segment: Segment) -> float:
    """Estimate the share of a segment's objects that the repository has. Ids are random, so one shard is a sample."""
    records = job.session.records
    header = records.get(segment.id, decode_segment_header)
    sample = records.get(header.shards[0].id, decode_shard) if header.shards else header.inline_index
    present = job.repository.present([entry.id.hex() for entry in sample])
    return len(present) / max(len(sample), 1)


def _describe(plan: DownloadPlan) -> str:
    segments = plural(len(plan.segments), "segment")
    return f"{segments}, with surplus" if plan.has_surplus else segments
