"""Following symbolic links inside one revision's tree, as a checkout of it would."""

import stat
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

from packchain.chains.read.object_reader import ObjectReader
from packchain.errors import PathNotFound
from packchain.formats.git_objects import TreeItem

from .trees import find_entry, show_path, split_path

# Linux has the same limits.
MAX_LINK_BYTES = 4096
_MAX_LINKS = 40

ReadDirectory = Callable[[ObjectReader, str], Mapping[bytes, TreeItem]]


class ResolvedPath(NamedTuple):
    """The entry that a path leads to, which is never a link."""

    entry: TreeItem
    was_link: bool
    """Whether the path itself names a link."""


def is_link(entry: TreeItem) -> bool:
    return stat.S_ISLNK(entry.mode)


def read_directory(reader: ObjectReader, tree: str) -> Mapping[bytes, TreeItem]:
    """Read a tree's entries by name. If a damaged tree repeats a name, the first entry counts, as in git."""
    entries: dict[bytes, TreeItem] = {}
    for entry in reader.tree(tree):
        entries.setdefault(entry.name, entry)
    return entries


def follow_links(reader: ObjectReader, revision: str, parts: list[bytes], read: ReadDirectory) -> ResolvedPath:
    """Look a path up in the object whose id is `revision`, following every link on the way.

    Raises `PathNotFound` for a link that dangles, loops or leaves the tree. `read` is `read_directory`, or a
    cached version of it.
    """
    outside = PathNotFound(f"'{show_path(parts)}' leads out of the repository; only links inside it are followed")
    # The entries from the root down to where the lookup has come.
    visited = [find_entry(reader, revision, [])]
    remaining = deque(parts)
    links_followed = 0
    was_link = False
    while remaining:
        name = remaining.popleft()
        directory = visited[-1]
        if directory.type != "tree":
            raise _not_found(parts, revision)
        if name == b"..":
            visited.pop()
            if not visited:
                raise outside
            continue
        entry = read(reader, directory.id).get(name)
        if entry is None:
            raise _not_found(parts, revision)
        if not is_link(entry):
            visited.append(entry)
            continue

        links_followed += 1
        if links_followed > _MAX_LINKS:
            raise PathNotFound(f"'{show_path(parts)}' leads through over {_MAX_LINKS} links; check them for a loop")
        target = _read_link(reader, entry, parts)
        if target.startswith(b"/"):
            raise outside
        if not remaining:
            was_link = True
        remaining.extendleft(reversed(split_path(target)))
    return ResolvedPath(visited[-1], was_link)


def _read_link(reader: ObjectReader, link: TreeItem, parts: list[bytes]) -> bytes:
    stored = reader.entry(link.id)
    if not 0 < reader.size(stored) <= MAX_LINK_BYTES:
        raise PathNotFound(f"'{show_path(parts)}' leads through a link that is empty or too long; check it in a clone")
    return reader.read(link.id, stored).data


def _not_found(parts: list[bytes], revision: str) -> PathNotFound:
    return PathNotFound(f"there is no '{show_path(parts)}' in {revision[:12]}; `gitwal ls` shows what is there")
