"""Questions about the commit graph: what is new, what is shared, and what reaches what.

`git rev-list TIPS ^KNOWN` walks in the order of commit dates, and stops when only older known commits are left.
If a committer's clock was wrong, it can stop too soon, and then it lists commits that the known ones do reach.
It never leaves out a commit that they do not reach. So its answer is good enough wherever too much costs only time
or bytes. Wherever too much is wrong, use `unreached` or `exact_exclusions`, which do not depend on dates.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from enum import Enum, auto
from typing import NamedTuple

from .process import as_lines, excluding
from .repository import TOLERANT, Repository, Tip

# This bounds memory, and is enough to find where a pusher's history and a remote's part.
_MOST_REMEMBERED_COMMITS = 50_000


class NewCommits(NamedTuple):
    """What some tips add to the commits that are known: the content of one new segment."""

    tips: list[Tip]
    """The tips that are new, in the order given."""
    frontier: list[str]
    """The ids of those new tips that no other new commit descends from."""
    prerequisites: set[str]
    """The known commits that the new objects build on."""
    roots: set[str]
    """The new commits that have no parent here: true roots, and the shallow commits of a shallow clone."""
    newest: set[str]
    """The new commits, or the newest of them if there are very many."""
    commit_count: int
    borrows: tuple[str, ...] = ()
    """The prerequisites that are no ancestors of the tips, and only hold some of the same files."""
    borrowed: Set[bytes] = frozenset()
    """The ids, in hex, of the objects that the tips reach and that are left out because `borrows` hold them."""


def find_new_commits(
    repository: Repository, tips: Sequence[Tip], known: Collection[str], *, brief: bool = False
) -> NewCommits:
    """Find what the tips add to the known objects. Known objects that are not in the repository count for nothing.

    After a wrong clock, commits may count as new that are not, unless `known` comes from `exact_exclusions`.
    `brief` skips a walk that could tell only `roots`, `newest` and `commit_count`, which then cover two commits.
    """
    targets = {tip.target for tip in tips if tip.target_type == "commit"}
    is_all_new = not known and len(targets) == 1
    walk = _walk_new_commits(repository, targets, known, "--max-count=2" if brief and is_all_new else "--boundary")

    new_tips = []
    prerequisites = set(walk.boundary)
    for tip in dict.fromkeys(tips):
        is_on_known_commit = tip.target in targets and tip.target not in walk.new_targets
        if tip.type == "commit" and is_on_known_commit:
            continue
        new_tips.append(tip)
        if is_on_known_commit:  # A new tag object on an old commit.
            prerequisites.add(tip.target)
    frontier = [tip.id for tip in new_tips if tip.id not in walk.targets_with_children]
    return NewCommits(new_tips, frontier, prerequisites, walk.roots, walk.newest, walk.count)


class _NewCommitWalk:
    """What `find_new_commits` keeps of git's walk."""

    def __init__(self) -> None:
        self.count = 0
        self.newest: set[str] = set()
        self.roots: set[str] = set()
        self.boundary: set[str] = set()
        self.new_targets: set[str] = set()
        self.targets_with_children: set[str] = set()


def _walk_new_commits(repository: Repository, targets: set[str], known: Collection[str], extent: str) -> _NewCommitWalk:
    walk = _NewCommitWalk()
    if not targets:
        return walk
    for commit, parents in _list_commits(repository, sorted(targets), known, extent):
        if commit.startswith("-"):
            walk.boundary.add(commit.removeprefix("-"))
            continue
        walk.count += 1
        if walk.count <= _MOST_REMEMBERED_COMMITS:
            walk.newest.add(commit)
        if commit in targets:
            walk.new_targets.add(commit)
        if not parents:
            walk.roots.add(commit)
        walk.targets_with_children.update(targets.intersection(parents))
    return walk


def exact_exclusions(repository: Repository, tips: Collection[str], known: Collection[str]) -> set[str]:
    """The known objects, and with them the commits at which the tips' own history meets theirs.

    With all of these excluded, `git rev-list` of any of the tips lists no commit that the known objects reach,
    whatever the dates. Finding them walks the whole known history once.
    """
    if not tips or not known:
        return set(known)
    parents_of = dict(_list_commits(repository, tips, known))
    new = _not_in_history(repository, parents_of, known)
    parents = {parent for commit in new for parent in parents_of[commit]}
    return set(known) | ((parents | repository.present_commits(tips)) - new)


def unreached(repository: Repository, commits: Collection[str], known: Collection[str]) -> set[str]:
    """Exactly those of the commits that the known objects do not reach. Ids of other types are passed over.

    If there are any, this walks the whole known history.
    """
    return _not_in_history(repository, maybe_unreached(repository, commits, known), known)


def maybe_unreached(repository: Repository, commits: Collection[str], known: Collection[str]) -> set[str]:
    """Like `unreached`, and fast. But after a wrong clock, it may also name commits that are reached."""
    if not commits:
        return set()
    return set(commits).intersection(repository.lines("rev-list", "--stdin", input=[*commits, *excluding(known)]))


def _not_in_history(repository: Repository, commits: Collection[str], tips: Collection[str]) -> set[str]:
    """Those of the commits that are not in the tips' history. The walk excludes nothing, so dates play no part."""
    remaining = set(commits)
    if remaining and tips:
        remaining.difference_update(repository.lines("rev-list", *TOLERANT, "--stdin", input=tips))
    return remaining


def find_descendants(repository: Repository, commits: Collection[str], tips: Mapping[str, int]) -> dict[str, str]:
    """For each commit, a tip that descends from it. `tips` gives each a rank, and a lower rank is preferred."""
    found = _find_descendants(repository, commits, tips, stop_at=commits)
    # One of the commits can hide behind another. Only those pay for a walk that may cover all history.
    hidden = [commit for commit in commits if commit not in found]
    return found | _find_descendants(repository, hidden, tips, stop_at=())


def _find_descendants(
    repository: Repository, commits: Collection[str], tips: Mapping[str, int], stop_at: Collection[str]
) -> dict[str, str]:
    """Walk down from the tips, children first, and hand each commit's best tip on to its parents."""
    if not commits:
        return {}
    asked = set(commits)
    found: dict[str, str] = {}
    best_tip = {tip: tip for tip in tips}
    for commit, parents in _list_commits(repository, tips, stop_at, "--topo-order"):
        tip = best_tip.pop(commit, None)
        if tip is None:
            continue
        for parent in parents:
            best_tip[parent] = min(best_tip.get(parent, tip), tip, key=tips.__getitem__)
            if parent in asked:
                found[parent] = best_tip[parent]
    return found


class _Shared(Enum):
    NEWEST = auto()
    """Several groups reach the commit, and none of its children is shared."""
    BENEATH = auto()
    """The commit is an ancestor of a shared one."""


def find_shared(repository: Repository, groups: Sequence[Sequence[str]], known: Collection[str]) -> list[str]:
    """The newest commits that several groups of tips reach, and the known objects do not."""
    # For each commit, the number of the only group that reaches it, or else how it is shared.
    reached_by: dict[str, int | _Shared] = {}

    def mark(commit: str, by: int | _Shared) -> None:
        before = reached_by.setdefault(commit, by)
        if before != by:
            reached_by[commit] = _Shared.BENEATH if _Shared.BENEATH in (before, by) else _Shared.NEWEST

    for number, group in enumerate(groups):
        for tip in group:
            mark(tip, number)
    shared = []
    for commit, parents in _list_commits(repository, list(reached_by), known, "--topo-order"):
        by = reached_by.pop(commit)
        if by is _Shared.NEWEST:
            shared.append(commit)
        for parent in parents:
            mark(parent, _Shared.BENEATH if isinstance(by, _Shared) else by)
    return shared


def _list_commits(
    repository: Repository, tips: Collection[str], known: Collection[str], *options: str
) -> Iterator[tuple[str, list[str]]]:
    """Each commit that `git rev-list TIPS ^KNOWN` lists, with its parents."""
    revisions = [*tips, *excluding(known)]
    for line in repository.lines("rev-list", "--parents", *options, *TOLERANT, "--stdin", input=revisions):
        commit, *parents = line.split()
        yield commit, parents


def added_bytes(repository: Repository, tips: Collection[str], known: Collection[str]) -> int:
    """About how many bytes the tips add to what the known objects reach, as they are packed in this repository."""
    if not tips:
        return 0
    (size,) = repository.run("rev-list", "--objects", "--disk-usage", "--stdin", input=[*tips, *excluding(known)])
    return int(size)


def objects_of(repository: Repository, tips: Collection[str], known: Collection[str] = ()) -> Iterator[bytes]:
    """The ids, in hex, of the objects that the tips add.

    Of the known trees and blobs, git leaves out only those of the known commits that new ones have as parents.
    """
    listing = ("rev-list", "--objects", "--no-object-names", "--stdin")
    return map(bytes.rstrip, repository.stream(*listing, input=[as_lines([*tips, *excluding(known)])]))


def disk_size(repository: Repository, ids: Collection[bytes]) -> int:
    """The bytes that these objects, given by their ids in hex, take up in this repository."""
    if not ids:
        return 0
    lines = (id + b"\n" for id in ids)
    return sum(map(int, repository.stream("cat-file", "--batch-check=%(objectsize:disk)", "--buffer", input=lines)))
