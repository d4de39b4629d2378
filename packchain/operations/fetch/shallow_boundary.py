"""Which commits a shallow fetch covers, and where it cuts their history."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from packchain.chains.read.commit_walk import ReadCommit, walk
from packchain.errors import RefNotFound
from packchain.formats.git_objects import Commit


class Selection(NamedTuple):
    commits: list[str]
    cut: set[str]
    """Those whose parents are left out."""


def by_depth(read: ReadCommit, starts: Iterable[str], depth: int) -> Selection:
    """As in git, a commit at the full depth is cut even if it has no parents."""
    levels: list[Collection[str]] = []

    def beyond_depth(level: Collection[str]) -> set[str]:
        levels.append(level)
        return set(level) if len(levels) > depth else set()

    commits = walk(read, starts, beyond_depth)
    return Selection(commits, set(levels[depth - 1]) if len(levels) >= depth else set())


def by_test(read: ReadCommit, starts: Collection[str], is_wanted: Callable[[str], bool]) -> Selection:
    """A commit is cut if any parent is unwanted, and then none of its parents is followed."""
    if not any(map(is_wanted, starts)):
        raise RefNotFound("no commits are selected by --shallow-since or --shallow-exclude; ask for more history")
    cut: set[str] = set()

    def read_within(id: str) -> Commit:
        commit = read(id)
        if is_wanted(id) and all(map(is_wanted, commit.parents)):
            return commit
        cut.add(id)
        return commit._replace(parents=[])

    return Selection(walk(read_within, starts, lambda _: set()), cut)
