"""Parsing git's commits, trees, tags and deltas.

Dulwich applies the deltas. It takes 18 ms to import, which most shallow clones and lazy fetches are spared.
"""

import hashlib
import re
import stat
from typing import NamedTuple

from .fields import Malformed
from .names import is_object_id
from .pack_entry import decode_varint, varint_at

_SUBMODULE = 0o160000
_USUAL_MODES = frozenset((0o100644, 0o100755, stat.S_IFDIR, stat.S_IFLNK, _SUBMODULE))
# These match the lines that git reads, and only where it reads them. Dulwich would also take a second `tree` or a
# late `parent`, and so show other files than a clone gets.
_commit_lines = re.compile(rb"(tree .*\n(?:parent .*\n)*)(?:author.*\n(committer .*\n))?").match
_tag_lines = re.compile(rb"object (.*)\ntype (?:commit|tree|blob|tag)\ntag .*\n").match
_commit_time = re.compile(rb".*> +(-?[0-9]{1,19})(?: |\n)").match


class Commit(NamedTuple):
    """What a walk needs to know of a commit."""

    tree: str
    parents: list[str]
    time: int
    """The committer's time, in Unix seconds."""


class TreeItem(NamedTuple):
    """One entry of a tree."""

    name: bytes
    mode: int
    id: str

    @property
    def type(self) -> str:
        """The type of the object that it names. A submodule is a commit."""
        if stat.S_ISDIR(self.mode):
            return "tree"
        return "commit" if self.mode == _SUBMODULE else "blob"


def hasher(id: str, type: str, size: int) -> "hashlib._Hash":
    """Start to compute an object's id, with the algorithm that `id` has. The caller adds the content."""
    return hashlib.new("sha1" if len(id) == 40 else "sha256", f"{type} {size}\0".encode())


def parse_commit(data: bytes) -> Commit:
    lines = _commit_lines(data)
    if not lines:
        raise Malformed("is not a valid commit")
    link_lines = lines[1].lower().decode("latin-1").removesuffix("\n").split("\n")
    tree, *parents = (line.partition(" ")[2] for line in link_lines)
    if not all(map(is_object_id, (tree, *parents))):
        raise Malformed("is not a valid commit")
    # Old histories hold committer lines without a time. Git needs only the lines before them.
    time = _commit_time(lines[2] or b"")
    return Commit(tree, parents, int(time[1]) if time else 0)


def parse_tag(data: bytes) -> str:
    """The id of the object that a tag points at."""
    lines = _tag_lines(data)
    target = lines[1].lower().decode("latin-1") if lines else ""
    if not is_object_id(target):
        raise Malformed("is not a valid tag")
    return target


def tree_records(data: bytes, id_length: int) -> list[bytes]:
    """Split a tree into its entries, each as it is stored: a mode, a space, a name, a NUL and a raw id."""
    records: list[bytes] = re.findall(rb"(?s)[0-7]{1,12} [^\0]+\0.{%d}" % (id_length // 2), data)
    if sum(map(len, records)) != len(data):
        raise Malformed("is not a valid tree")
    return records


def parse_tree_record(record: bytes, id_length: int) -> TreeItem:
    """Parse one of the entries that `tree_records` returns."""
    id_start = len(record) - id_length // 2
    digits, _, name = record[: id_start - 1].partition(b" ")
    mode = int(digits, 8)
    if mode not in _USUAL_MODES:
        mode = _usual_mode(mode)
    return TreeItem(name, mode, record[id_start:].hex())


def parse_tree(data: bytes, id_length: int) -> list[TreeItem]:
    return [parse_tree_record(record, id_length) for record in tree_records(data, id_length)]


def _usual_mode(mode: int) -> int:
    """The mode that git reads in place of an odd one, such as the 100664 of early histories."""
    kind = mode & 0o170000
    if kind == stat.S_IFREG:
        return 0o100755 if mode & stat.S_IXUSR else 0o100644
    return kind if kind in _USUAL_MODES else _SUBMODULE


def delta_result_size(delta: bytes) -> int:
    """The size of the object that a delta makes. A delta starts with its base's size, and then this one."""
    base_size = varint_at(delta, 0)
    return decode_varint(varint_at(delta, len(base_size)))


def apply_delta(base: bytes, delta: bytes, limit: int) -> bytes:
    """The object that a delta makes of its base, unless it would be larger than `limit` bytes."""
    from dulwich import pack
    from dulwich.errors import ApplyDeltaError

    if delta_result_size(delta) > limit:
        raise Malformed(f"holds a delta whose result is beyond the limit of {limit >> 20} MiB")
    try:
        return b"".join(pack.apply_delta(base, delta))
    except (ApplyDeltaError, ValueError):
        raise Malformed("holds a broken delta") from None
