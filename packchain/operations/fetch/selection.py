"""Which commits a fetch covers, and where a shallow fetch cuts their history."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from packchain.chains.read.commit_walk import ReadCommit, walk
from packchain.errors import InvalidInput, RefNotFound
from packchain.formats.git_objects import Commit
from packchain.operations.refs.names import unambiguous_ref

from .job import FetchJob
from .lookup import ObjectLookup
from .request import Received

# Git walks a commit some ten times faster than Python, but must first be given the whole index and every tree.
# So Python walks this many commits, and one more for every so many objects that git would have to be given.
MOST_PICKED_COMMITS = 200
_OBJECTS_PER_EXTRA_COMMIT = 2500


class Selection(NamedTuple):
    """The commits that a fetch covers. The repository may have some of them already."""

    commits: list[str]
    shallow: set[str]
    """The commits whose parents are left out."""


def select_commits(job: FetchJob, lookup: ObjectLookup, read: ReadCommit, tips: list[str]) -> Selection:
    """Walk from the wanted commits as far as the request asks. `read` supplies each commit's parents and time."""
    request = job.request
    if request.since or request.exclude:
        if request.depth:
            raise InvalidInput("a depth cannot go with --shallow-since or --shallow-exclude; give one of them")
        excluded = set(walk(read, excluded_tips(job)))
        return _select_recent(read, tips, _oldest_time(job), excluded)
    if request.depth and not request.deepen and not request.unshallow:
        return _select_by_depth(read, tips, request.depth)
    new_commits = walk(_ending_at(job.shallow, read), tips, stop_at=lookup.complete)
    if not request.depth:
        return Selection(new_commits, set())
    # Git does not ask for refs that are up to date, so `--deepen` and `--unshallow` start from every shallow commit.
    starts = lookup.reader.held(job.shallow)
    if not request.unshallow:
        # The list may name commits that never arrived, and those have no history to deepen.
        starts &= job.repository.present(starts).union(new_commits)
    deeper = _select_by_depth(read, sorted(starts), request.depth + 1)
    return Selection([*new_commits, *deeper.commits], deeper.shallow.difference(new_commits))


def select_few_commits(job: FetchJob, lookup: ObjectLookup, tips: list[str]) -> Selection | None:
    """Select the commits by reading them one by one. Returns None if there are so many that git is faster."""
    stored_objects = sum(segment.objects for segment in lookup.catalog.pages)
    limit = MOST_PICKED_COMMITS + len(tips) + stored_objects // _OBJECTS_PER_EXTRA_COMMIT
    visited: set[str] = set()

    def read_within_limit(id: str) -> Commit:
        visited.add(id)
        commit = lookup.commit(id)
        # Past the limit, every commit looks like a root, which ends the walk.
        return commit if len(visited) <= limit else _without_parents(commit)

    selection = select_commits(job, lookup, read_within_limit, tips)
    return selection if len(visited) <= limit else None


def shallow_changes(job: FetchJob, selection: Selection) -> Received:
    """How the list of shallow commits changes once the selection is received."""
    if not job.request.cuts_history:
        return Received()
    with_parents = job.shallow.intersection(selection.commits) - selection.shallow
    return Received(shallow=selection.shallow, unshallow=with_parents)


def excluded_tips(job: FetchJob) -> list[str]:
    """The commits that `--shallow-exclude` names."""
    return [job.state.refs[unambiguous_ref(job.state, name)].target for name in job.request.exclude]


def _oldest_time(job: FetchJob) -> int:
    """The time that `--shallow-since` names, in Unix seconds. Git reads the date, and prints `--max-age=SECONDS`."""
    if not job.request.since:
        return 0
    (max_age,) = job.repository.run("rev-parse", f"--since={job.request.since}")
    return int(max_age.removeprefix("--max-age="))


def _select_by_depth(read: ReadCommit, tips: Iterable[str], depth: int) -> Selection:
    """The commits within `depth` steps of a tip. As in git, one at the full depth is shallow even if it is a root."""
    commits: list[str] = []
    level = list(dict.fromkeys(tips))
    seen = set(level)
    for _ in range(depth - 1):
        if not level:
            break
        commits += level
        parents = (parent for id in level for parent in read(id).parents)
        level = [parent for parent in dict.fromkeys(parents) if parent not in seen]
        seen.update(level)
    for id in level:
        read(id)  # The last level counts against the limit of `select_few_commits` too.
    return Selection(commits + level, set(level))


def _select_recent(read: ReadCommit, tips: Collection[str], oldest_time: int, excluded: set[str]) -> Selection:
    """The commits that are neither too old nor excluded.

    As in git, each such commit is shallow if any of its parents is left out, and then none of its parents is sent.
    So a shallow merge can hide other shallow commits. Git lists those all the same, and a later fetch stops at them.
    """
    shallow: set[str] = set()

    def is_wanted(id: str) -> bool:
        return id not in excluded and read(id).time >= oldest_time

    def read_with_wanted_parents(id: str) -> Commit:
        commit = read(id)
        if not is_wanted(id):  # A tip beyond the cut arrives alone.
            shallow.add(id)
            return _without_parents(commit)
        parents = [parent for parent in commit.parents if is_wanted(parent)]
        if parents != commit.parents:
            shallow.add(id)
        return commit._replace(parents=parents)

    if not any(map(is_wanted, tips)):
        raise RefNotFound("no commits are selected by --shallow-since or --shallow-exclude; ask for more history")
    walk(read_with_wanted_parents, tips)
    return Selection(walk(_ending_at(shallow, read), tips), shallow)


def _ending_at(shallow: set[str], read: ReadCommit) -> ReadCommit:
    """A reader to which the shallow commits have no parents."""
    return lambda id: _without_parents(read(id)) if id in shallow else read(id)


def _without_parents(commit: Commit) -> Commit:
    return commit._replace(parents=[])
