"""Fetching just the last push without its manifest, since the state describes that push's segment.

The description is only a hint. If it does not bring all that the wants reach, the fetch starts again without it.
"""

from packchain.chains.read.download_plan import DownloadPlan
from packchain.errors import GitError, ObjectDamaged

from .job import FetchJob
from .request import NotOnRemote, Received
from .segments import receive_segments


class WrongHint(Exception):
    """The segment that the state describes has not brought the wants."""


def plan_last_push(job: FetchJob, wants: set[str]) -> DownloadPlan | None:
    """A plan of the last push's segment alone, if its tips are the wants and the repository has what it builds on."""
    if job.state.last_push is None:
        return None
    segment = job.state.last_push.segment
    prerequisites = set(segment.prerequisites)
    if set(segment.tips) != wants or job.repository.complete(prerequisites) != prerequisites:
        return None
    return DownloadPlan(wants, [segment], haves=prerequisites, has_surplus=False)


def receive_last_push(job: FetchJob, plan: DownloadPlan) -> Received:
    try:
        received = receive_segments(job, plan, trust_index=False)
        job.quarantine.check_complete(plan.wants)
    except (ObjectDamaged, GitError, NotOnRemote) as error:
        raise WrongHint(str(error)) from None
    return received
