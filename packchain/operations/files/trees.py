"""Paths in a remote's trees. Git's own trees are the path index."""

from collections.abc import Iterator, Set

from packchain.chains.read.object_reader import ObjectReader
from packchain.errors import PathIsFile, PathIsSubmodule, PathNotFound, RemoteDamaged
from packchain.formats.git_objects import TreeItem
from packchain.formats.limits import MAX_TREE_DEPTH, MAX_TREE_ENTRIES, MAX_TREE_PATH_BYTES
from packchain.text import printable, to_text

DIRECTORY_MODE = 0o040000
_SHOWN_PATH_BYTES = 1024


def split_path(path: bytes) -> list[bytes]:
    return [part for part in path.split(b"/") if part not in (b"", b".")]


def find_entry(reader: ObjectReader, revision: str, parts: list[bytes]) -> TreeItem:
    """Symbolic links are not followed, as in git."""
    _, id, type = reader.peel(revision)
    entry = TreeItem(b"", 0o100644, id)
    if type != "blob":
        entry = TreeItem(b"", DIRECTORY_MODE, reader.commit(id).tree if type == "commit" else id)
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
    path = b"/".join(parts)
    return printable(to_text(path[:_SHOWN_PATH_BYTES])) + "..." * (len(path) > _SHOWN_PATH_BYTES) or "/"


def list_tree(
    reader: ObjectReader, revision: str, parts: list[bytes], recursive: bool
) -> Iterator[tuple[list[bytes], TreeItem]]:
    """Each entry with its path, in git's order; a directory comes before what it holds."""
    top = find_entry(reader, revision, parts)
    refuse_submodule(top, parts)
    if top.type != "tree":
        raise PathIsFile(f"'{show_path(parts)}' is a file; read it with `gitwal cat`")
    if not recursive:
        return (([*parts, entry.name], entry) for entry in reader.tree(top.id))
    return _descend(_read_trees(reader, top.id, len(b"/".join(parts))), top.id, parts)


def _read_trees(reader: ObjectReader, top: str, top_path_bytes: int) -> dict[str, list[TreeItem]]:
    """Measured while they are read: a few trees that name each other many times can stand for billions of files."""
    trees: dict[str, list[TreeItem]] = {}
    # For each tree of a level: how many paths lead to it, and the bytes of them all.
    level = {top: (1, top_path_bytes)}
    entries = path_bytes = 0
    for _ in range(MAX_TREE_DEPTH):
        below: dict[str, tuple[int, int]] = {}
        for id, children in _trees_of(reader, level.keys(), trees):
            times, lead = level[id]
            entries += times * len(children)
            for child in children:
                size = lead + times * (len(child.name) + 1)
                path_bytes += size
                if child.type == "tree":
                    other_times, other_size = below.get(child.id, (0, 0))
                    below[child.id] = other_times + times, other_size + size
            if entries > MAX_TREE_ENTRIES:
                raise _too_large(f"{MAX_TREE_ENTRIES:,} entries")
            if path_bytes > MAX_TREE_PATH_BYTES:
                raise _too_large(f"{MAX_TREE_PATH_BYTES >> 20} MiB of paths")
        if not (level := below):
            return trees
    raise _too_large(f"{MAX_TREE_DEPTH:,} levels")


def _trees_of(
    reader: ObjectReader, ids: Set[str], known: dict[str, list[TreeItem]]
) -> Iterator[tuple[str, list[TreeItem]]]:
    yield from [(id, known[id]) for id in ids if id in known]
    for id, entry in reader.entries([id for id in ids if id not in known]):
        known[id] = reader.tree(id, entry)
        yield id, known[id]


def _too_large(limit: str) -> RemoteDamaged:
    return RemoteDamaged(f"the tree is beyond the limit of {limit}; list a part of it")


def _descend(trees: dict[str, list[TreeItem]], top: str, parts: list[bytes]) -> Iterator[tuple[list[bytes], TreeItem]]:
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
