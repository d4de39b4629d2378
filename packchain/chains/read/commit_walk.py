"""Walking a remote's commits without git."""

from collections.abc import Callable, Collection, Iterable

from packchain.formats.git_objects import Commit

ReadCommit = Callable[[str], Commit]


def walk(
    read: ReadCommit, starts: Iterable[str], stop_at: Callable[[Collection[str]], set[str]] | None = None
) -> list[str]:
    """The commits that the starts reach, breadth first. Their dates play no part.

    `stop_at` is shown each level of the walk, and returns the commits that are to be neither listed nor followed.
    """
    commits: list[str] = []
    level = list(dict.fromkeys(starts))
    seen = set(level)
    while level:
        if stop_at:
            stops = stop_at(level)
            level = [commit for commit in level if commit not in stops]
        commits += level
        parents = dict.fromkeys(parent for commit in level for parent in read(commit).parents)
        level = [parent for parent in parents if parent not in seen]
        seen.update(level)
    return commits
