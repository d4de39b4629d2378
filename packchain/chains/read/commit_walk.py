"""Walking a remote's commits without git."""

from collections.abc import Callable, Collection, Iterable

from packchain.formats.git_objects import Commit

ReadCommit = Callable[[str], Commit]


def walk(read: ReadCommit, starts: Iterable[str], stop_at: Callable[[Collection[str]], set[str]]) -> list[str]:
    """All that the starts reach, short of what `stop_at` picks out of each generation."""
    commits: list[str] = []
    level = list(dict.fromkeys(starts))
    seen = set(level)
    while level:
        stops = stop_at(level)
        level = [commit for commit in level if commit not in stops]
        commits += level
        level = list(dict.fromkeys(parent for id in level for parent in read(id).parents if parent not in seen))
        seen.update(level)
    return commits
