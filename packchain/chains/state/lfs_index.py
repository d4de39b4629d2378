"""The index of LFS files: a trie of small immutable nodes, so that a change rewrites one short path."""

from collections.abc import Collection, Iterator, Mapping

from packchain.errors import RemoteDamaged
from packchain.formats.lfs import LfsEntry, LfsNode, decode_lfs_node, encode_lfs_node
from packchain.formats.limits import MAX_LFS_DEPTH

from .records import Records
from .transaction import Transaction

# A leaf with more entries than this is split by the next hex digit of their LFS ids. Readers take leaves of any size.
LEAF_ENTRIES = 32
# A change of several files rewrites a path for each. Larger leaves make those paths fewer and shorter.
BATCH_LEAF_ENTRIES = 256
_EMPTY = LfsNode({}, {})


def find_entries(records: Records, root: str | None, oids: Collection[str]) -> dict[str, LfsEntry]:
    """The entries that the index has for these LFS ids. The nodes of each level are read at once."""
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
    """Every entry with its LFS id, those of pruned files included."""
    seen: set[str] = set()
    level = [root] if root else []
    while level:
        seen.update(level)
        nodes = records.get_many(level, decode_lfs_node)
        children: set[str] = set()
        for node in nodes:
            yield from node.entries.items()
            children.update(node.children.values())
        level = sorted(children - seen)


def with_entries(transaction: Transaction, root: str | None, entries: Mapping[str, LfsEntry]) -> str:
    """Write the nodes that setting these entries changes, and return the new root."""
    leaf_entries = LEAF_ENTRIES if len(entries) == 1 else BATCH_LEAF_ENTRIES
    return _update(transaction, root, entries, leaf_entries, depth=0)


def _update(
    transaction: Transaction, id: str | None, entries: Mapping[str, LfsEntry], leaf_entries: int, depth: int
) -> str:
    """Set the entries beneath one node, which need not exist yet, and return the id of the node that replaces it."""
    if depth == MAX_LFS_DEPTH:
        raise RemoteDamaged(f"the LFS index is deeper than the limit of {MAX_LFS_DEPTH}; run `gitwal doctor`")
    node = transaction.session.records.get(id, decode_lfs_node) if id else _EMPTY
    entries = {**node.entries, **entries}
    if not node.children and len(entries) <= leaf_entries:
        return _write(transaction, LfsNode(entries, {}))
    children = dict(node.children)
    for digit in sorted({oid[depth] for oid in entries}):
        below = {oid: entry for oid, entry in entries.items() if oid[depth] == digit}
        children[digit] = _update(transaction, children.get(digit), below, leaf_entries, depth + 1)
    return _write(transaction, LfsNode({}, children))


def _write(transaction: Transaction, node: LfsNode) -> str:
    body = encode_lfs_node(node)
    id = transaction.put("lfs-index", body)
    transaction.session.records.remember(id, decode_lfs_node, node, len(body))  # The next swap builds on it.
    return id
