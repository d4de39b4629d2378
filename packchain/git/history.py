"""Which commits some tips add to what others reach."""

from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from enum import Enum, auto
from typing import NamedTuple

from .process import as_lines, excluding
from .repository import TOLERANT, Repository, Tip

# Bounds memory. Enough to find where a pusher and a remote part.
_REMEMBERED_COMMITS = 50_000


class NewCommits(NamedTuple):
    tips: list[Tip]
    """The tips that are new, in the order given."""
    frontier: list[str]
    """Those that no other new commit descends from."""
    prerequisites: set[str]
    """The known commits that the new objects build on."""
    roots: set[str]
    """New commits with no parent here: true roots, and the boundary of a shallow clone."""
    newest: set[str]
    commits: int
    borrows: tuple[str, ...] = ()
    """Needs that are no ancestors of the tips."""
    borrowed: Set[bytes] = frozenset()
    """What the tips reach and is left out, since those hold it."""


def find_new_commits(
    repository: Repository, tips: Sequence[Tip], known: Collection[str], *, brief: bool = False
) -> NewCommits:
    """`known` may name objects that are not here, and those count for nothing.

    `brief` spares a walk that could tell only `roots`, `newest` and `commits`. Those then cover the last two commits.
    """
    targets = {tip.target for tip in tips if tip.target_type == "commit"}
    new_targets: set[str] = set()
    covered: set[str] = set()
    new_commits = NewCommits([], [], set(), set(), set(), 0)
    count = 0
    extent = "--max-count=2" if brief and not known and len(targets) == 1 else "--boundary"
    walk = ("rev-list", "--parents", extent, *TOLERANT, "--stdin")
    for line in repository.lines(*walk, input=[*sorted(targets), *excluding(known)]) if targets else ():
        commit, *parents = line.split()
        if commit.startswith("-"):
            new_commits.prerequisites.add(commit[1:])
            continue
        count += 1
        if count <= _REMEMBERED_COMMITS:
            new_commits.newest.add(commit)
        if commit in targets:
            new_targets.add(commit)
        if not parents:
            new_commits.roots.add(commit)
        covered.update(targets.intersection(parents))
    for tip in dict.fromkeys(tips):
        if tip.type != "commit" or tip.id in new_targets:
            new_commits.tips.append(tip)
            if tip.id not in covered:
                new_commits.frontier.append(tip.id)
            if tip.target in targets and tip.target not in new_targets:
                new_commits.prerequisites.add(tip.target)
    return new_commits._replace(commits=count)


def find_descendants(repository: Repository, commits: Collection[str], tips: Mapping[str, int]) -> dict[str, str]:
    """For each commit, a tip that it is an ancestor of: of those in sight, the one of the lowest rank."""
    found = _walk_down(repository, commits, tips, stop_at=commits)
    # One commit can hide behind another. Only those pay for a walk that may cover all history.
    return found | _walk_down(repository, [commit for commit in commits if commit not in found], tips, stop_at=())


def _walk_down(
    repository: Repository, commits: Collection[str], tips: Mapping[str, int], stop_at: Collection[str]
) -> dict[str, str]:
    waiting = set(commits)
    found: dict[str, str] = {}
    best = {tip: tip for tip in tips}
    walk = ("rev-list", "--parents", "--topo-order", *TOLERANT, "--stdin")
    for line in repository.lines(*walk, input=[*tips, *excluding(stop_at)]) if waiting else ():
        commit, *parents = line.split()
        if (tip := best.pop(commit, None)) is None:
            continue
        for parent in parents:
            best[parent] = min(best.get(parent, tip), tip, key=tips.__getitem__)
            if parent in waiting:
                found[parent] = best[parent]
    return found


class _Shared(Enum):
    NEWEST = auto()
    """Several groups reach the commit, and none of its children is shared."""
    BENEATH = auto()
    """An ancestor of a shared commit."""


def find_shared(repository: Repository, groups: Sequence[Sequence[str]], known: Collection[str]) -> list[str]:
    """The newest commits that several groups of tips reach, and the known ones do not."""
    # The number of the only group that reaches each commit, or else how it is shared.
    reached_by: dict[str, int | _Shared] = {}

    def reach(commit: str, by: int | _Shared) -> None:
        before = reached_by.setdefault(commit, by)
        if before != by:
            reached_by[commit] = _Shared.BENEATH if _Shared.BENEATH in (before, by) else _Shared.NEWEST

    for number, group in enumerate(groups):
        for tip in group:
            reach(tip, number)
    shared = []
    for line in repository.lines(
        "rev-list", "--parents", "--topo-order", "--stdin", input=[*reached_by, *excluding(known)]
    ):
        commit, *parents = line.split()
        by = reached_by.pop(commit)
        if by is _Shared.NEWEST:
            shared.append(commit)
        for parent in parents:
            reach(parent, _Shared.BENEATH if isinstance(by, _Shared) else by)
    return shared


def unreached(repository: Repository, commits: Collection[str], known: Collection[str]) -> set[str]:
    """Those of the commits that the known objects do not reach. Other ids among them are passed over."""
    asked = set(commits)
    return asked.intersection(
        repository.lines("rev-list", "--stdin", input=[*asked, *excluding(known)]) if asked else ()
    )


def weight(repository: Repository, tips: Collection[str], known: Collection[str]) -> int:
    """The bytes that the tips add to what the known objects reach, as they are packed here."""
    revisions = [*tips, *excluding(known)]
    return int(repository.run("rev-list", "--objects", "--disk-usage", "--stdin", input=revisions)[0]) if tips else 0


def objects_of(repository: Repository, tips: Collection[str], known: Collection[str] = ()) -> Iterator[bytes]:
    """The ids, in hex, of what the tips add. Git leaves out only what the known commits at the edge hold."""
    listing = ("rev-list", "--objects", "--no-object-names", "--stdin")
    return map(bytes.rstrip, repository.stream(*listing, input=[as_lines([*tips, *excluding(known)])]))


def disk_size(repository: Repository, ids: Collection[bytes]) -> int:
    sizes = repository.stream(
        "cat-file", "--batch-check=%(objectsize:disk)", "--buffer", input=(id + b"\n" for id in ids)
    )
    return sum(map(int, sizes)) if ids else 0
