"""Paths in a remote's trees. Git's own trees are the path index."""

from collections.abc import Iterator, Set
from typing import NamedTuple

from packchain.chains.read.object_reader import ObjectReader
from packchain.errors import PathIsFile, PathIsSubmodule, PathNotFound, RemoteDamaged
from packchain.formats.git_objects import TreeItem
from packchain.formats.limits import MAX_TREE_DEPTH, MAX_TREE_ENTRIES, MAX_TREE_PATH_BYTES
from packchain.text import printable, to_text

DIRECTORY_MODE = 0o040000
_FILE_MODE = 0o100644
_SHOWN_PATH_BYTES = 1024


def split_path(path: bytes) -> list[bytes]:
    """Split a path into its components, without the empty ones and `.`."""
    return [part for part in path.split(b"/") if part not in (b"", b".")]


def find_entry(reader: ObjectReader, revision: str, parts: list[bytes]) -> TreeItem:
    """Look a path up in the object whose id is `revision`. As in git, symbolic links are not followed."""
    _, id, type = reader.peel(revision)
    if type == "commit":
        entry = TreeItem(b"", DIRECTORY_MODE, reader.commit(id).tree)
    elif type == "tree":
        entry = TreeItem(b"", DIRECTORY_MODE, id)
    else:
        entry = TreeItem(b"", _FILE_MODE, id)
    for depth, part in enumerate(parts):
        refuse_submodule(entry, parts[:depth])
        children = reader.tree(entry.id) if entry.type == "tree" else []
        child = next((child for child in children if child.name == part), None)
        if child is None:
            raise PathNotFound(f"there is no '{show_path(parts)}' in {id[:12]}; `gitwal ls` shows what is there")
        entry = child
    return entry


def refuse_submodule(entry: TreeItem, parts: list[bytes]) -> None:
    if entry.type == "commit":
        raise PathIsSubmodule(f"'{show_path(parts)}' is a submodule at {entry.id}; read it from its own remote")


def show_path(parts: list[bytes]) -> str:
    """Spell a path for a message: safe to print, and cut short if it is very long."""
    path = b"/".join(parts) or b"/"
    if len(path) > _SHOWN_PATH_BYTES:
        path = path[:_SHOWN_PATH_BYTES] + b"..."
    return printable(to_text(path))


def list_tree(
    reader: ObjectReader, revision: str, parts: list[bytes], recursive: bool
) -> Iterator[tuple[list[bytes], TreeItem]]:
    """List a directory's entries with their full paths, in git's order. A directory comes before what it holds."""
    top = find_entry(reader, revision, parts)
    refuse_submodule(top, parts)
    if top.type != "tree":
        raise PathIsFile(f"'{show_path(parts)}' is a file; read it with `gitwal cat`")
    if not recursive:
        return (([*parts, entry.name], entry) for entry in reader.tree(top.id))
    trees = _read_trees(reader, top.id, len(b"/".join(parts)))
    return _walk(trees, top.id, parts)


class _PathsToTree(NamedTuple):
    """The paths at one depth that all lead to the same tree."""

    number: int = 0
    total_bytes: int = 0


def _read_trees(reader: ObjectReader, top: str, top_path_bytes: int) -> dict[str, list[TreeItem]]:
    """Read a tree and all beneath it, level by level, and return the entries of each by its id.

    A few trees that name each other many times can stand for billions of files. So the size of the full listing is
    added up on the way, and checked against the limits.
    """
    trees: dict[str, list[TreeItem]] = {}
    level = {top: _PathsToTree(1, top_path_bytes)}
    entries = 0
    path_bytes = 0
    for _ in range(MAX_TREE_DEPTH):
        next_level: dict[str, _PathsToTree] = {}
        for id, children in _read_level(reader, level.keys(), trees):
            paths = level[id]
            entries += paths.number * len(children)
            for child in children:
                child_bytes = paths.total_bytes + paths.number * (len(child.name) + 1)
                path_bytes += child_bytes
                if child.type == "tree":
                    others = next_level.get(child.id, _PathsToTree())
                    next_level[child.id] = _PathsToTree(others.number + paths.number, others.total_bytes + child_bytes)
            if entries > MAX_TREE_ENTRIES:
                raise _too_large(f"{MAX_TREE_ENTRIES:,} entries")
            if path_bytes > MAX_TREE_PATH_BYTES:
                raise _too_large(f"{MAX_TREE_PATH_BYTES >> 20} MiB of paths")
        if not next_level:
            return trees
        level = next_level
    raise _too_large(f"{MAX_TREE_DEPTH:,} levels")


def _read_level(
    reader: ObjectReader, ids: Set[str], known: dict[str, list[TreeItem]]
) -> Iterator[tuple[str, list[TreeItem]]]:
    """Yield each tree's id and entries. Those not yet in `known` are downloaded in parallel, and added to it."""
    yield from [(id, known[id]) for id in ids if id in known]
    for id, entry in reader.entries([id for id in ids if id not in known]):
        known[id] = reader.tree(id, entry)
        yield id, known[id]


def _too_large(limit: str) -> RemoteDamaged:
    return RemoteDamaged(f"the tree is beyond the limit of {limit}; list a part of it")


def _walk(trees: dict[str, list[TreeItem]], top: str, parts: list[bytes]) -> Iterator[tuple[list[bytes], TreeItem]]:
    """Walk depth first through trees that have been read. They may nest deeper than Python's recursion limit."""
    open_trees = [(parts, iter(trees[top]))]
    while open_trees:
        folder, children = open_trees[-1]
        entry = next(children, None)
        if entry is None:
            open_trees.pop()
            continue
        yield [*folder, entry.name], entry
        if entry.type == "tree":
            open_trees.append(([*folder, entry.name], iter(trees[entry.id])))
