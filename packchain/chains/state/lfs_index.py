"""The index of LFS files: a trie of small immutable nodes, so that a change rewrites one short path."""

from collections.abc import Collection, Iterator, Mapping

from packchain.errors import RemoteDamaged
from packchain.formats.lfs import LfsEntry, LfsNode, decode_lfs_node, encode_lfs_node
from packchain.formats.limits import MAX_LFS_DEPTH

from .records import Records
from .transaction import Transaction

LEAF_ENTRIES = 32
_EMPTY = LfsNode({}, {})


def find_entries(records: Records, root: str | None, oids: Collection[str]) -> dict[str, LfsEntry]:
    found = {}
    level = {root: list(oids)} if root and oids else {}
    for depth in range(MAX_LFS_DEPTH):
        below: dict[str, list[str]] = {}
        for node, asked in zip(records.get_many(list(level), decode_lfs_node), level.values(), strict=True):
            for oid in asked:
                if oid in node.entries:
                    found[oid] = node.entries[oid]
                elif oid[depth] in node.children:
                    below.setdefault(node.children[oid[depth]], []).append(oid)
        level = below
    return found


def all_entries(records: Records, root: str | None) -> Iterator[tuple[str, LfsEntry]]:
    seen: set[str] = set()
    level = [root] if root else []
    while level:
        seen.update(level)
        nodes = records.get_many(level, decode_lfs_node)
        yield from (item for node in nodes for item in node.entries.items())
        level = sorted({child for node in nodes for child in node.children.values()} - seen)


def with_entries(transaction: Transaction, root: str | None, entries: Mapping[str, LfsEntry], depth: int = 0) -> str:
    """Write the nodes that setting these entries changes, and return the new root."""
    if depth == MAX_LFS_DEPTH:
        raise RemoteDamaged(f"the LFS index is deeper than the limit of {MAX_LFS_DEPTH}; run `gitwal doctor`")
    node = transaction.session.records.get(root, decode_lfs_node) if root else _EMPTY
    entries = {**node.entries, **entries}
    if not node.children and len(entries) <= LEAF_ENTRIES:
        return _write(transaction, LfsNode(entries, {}))
    children = dict(node.children)
    for digit in sorted({oid[depth] for oid in entries}):
        below = {oid: entry for oid, entry in entries.items() if oid[depth] == digit}
        children[digit] = with_entries(transaction, children.get(digit), below, depth + 1)
    return _write(transaction, LfsNode({}, children))


def _write(transaction: Transaction, node: LfsNode) -> str:
    id = transaction.put("lfs-index", body := encode_lfs_node(node))
    transaction.session.records.remember(id, decode_lfs_node, node, len(body))  # The next swap builds on it.
    return id
