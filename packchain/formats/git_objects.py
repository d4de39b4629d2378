"""Git's commits, trees, tags and deltas, parsed by dulwich. Importing this costs some 30 ms."""

import hashlib
import re
import stat
from typing import NamedTuple

from dulwich import objects, pack
from dulwich.errors import ApplyDeltaError, ObjectFormatException

from .fields import Malformed
from .names import is_object_id

TYPE_NAMES = {1: "commit", 2: "tree", 3: "blob", 4: "tag"}
TYPE_NUMBERS = {name: number for number, name in TYPE_NAMES.items()}
# The lines that git reads, and only where it reads them. Dulwich would also take a second `tree` or a
# late `parent`, and so show other files than a clone gets.
_commit_lines = re.compile(rb"(tree .*\n(?:parent .*\n)*)(?:author.*\n(committer .*\n))?").match
_tag_lines = re.compile(rb"object .*\ntype .*\ntag .*\n").match
_USUAL_MODES = frozenset((0o100644, 0o100755, stat.S_IFDIR, stat.S_IFLNK, objects.S_IFGITLINK))
_PARSE_ERRORS = (
    ObjectFormatException,
    ValueError,
    LookupError,
    AssertionError,
    AttributeError,
    OverflowError,
)


class Commit(NamedTuple):
    tree: str
    parents: list[str]
    time: int


class TreeItem(NamedTuple):
    name: bytes
    mode: int
    id: str

    @property
    def type(self) -> str:
        return "tree" if stat.S_ISDIR(self.mode) else "commit" if objects.S_ISGITLINK(self.mode) else "blob"


def hasher(id: str, type: str, size: int) -> "hashlib._Hash":
    """A hash of `id`'s algorithm, ready for an object's content."""
    return hashlib.new("sha1" if len(id) == 40 else "sha256", f"{type} {size}\0".encode())


def parse_commit(data: bytes) -> Commit:
    lines = _commit_lines(data)
    if not lines:
        raise Malformed("is not a valid commit")
    links = lines[1].lower()
    try:
        commit = _parse_commit(links + (lines[2] or b""))
    except _PARSE_ERRORS:
        # Old histories hold committer lines that dulwich refuses. Git needs only the lines before them.
        try:
            commit = _parse_commit(links)
        except _PARSE_ERRORS:
            raise Malformed("is not a valid commit") from None
    if not all(map(is_object_id, (commit.tree, *commit.parents))):
        raise Malformed("is not a valid commit")
    return commit


def _parse_commit(data: bytes) -> Commit:
    commit = objects.Commit.from_string(data)
    return Commit(commit.tree.decode(), [parent.decode() for parent in commit.parents], commit.commit_time or 0)


def parse_tag(data: bytes) -> str:
    """What the tag points at."""
    lines = _tag_lines(data)
    try:
        target = objects.Tag.from_string(lines[0]).object[1].decode().lower() if lines else ""
    except _PARSE_ERRORS:
        target = ""
    if not is_object_id(target):
        raise Malformed("is not a valid tag")
    return target


def parse_tree(data: bytes, id_length: int) -> list[TreeItem]:
    try:
        entries = [
            TreeItem(name, mode if mode in _USUAL_MODES else _usual_mode(mode), id.decode())
            for name, mode, id in objects.parse_tree(data, id_length // 2)
        ]
    except _PARSE_ERRORS:
        raise Malformed("is not a valid tree") from None
    if not all(entry.name for entry in entries):
        raise Malformed("is not a valid tree")
    return entries


def _usual_mode(mode: int) -> int:
    """What git takes an odd mode for, such as the 100664 of early histories."""
    kind = mode & 0o170000
    if kind == stat.S_IFREG:
        return 0o100755 if mode & stat.S_IXUSR else 0o100644
    return kind if kind in _USUAL_MODES else objects.S_IFGITLINK


def delta_result_size(delta: bytes) -> int:
    """The second of the two numbers that a delta starts with."""
    try:
        _, position, _ = pack.take_msb_bytes_at(delta[:20], 0)
        groups, _, _ = pack.take_msb_bytes_at(delta[:20], position)
    except AssertionError:
        raise Malformed("holds a broken delta") from None
    return sum((group & 0x7F) << (7 * place) for place, group in enumerate(groups))


def apply_delta(base: bytes, delta: bytes, limit: int) -> bytes:
    if delta_result_size(delta) > limit:
        raise Malformed(f"holds a delta whose result is beyond the limit of {limit >> 20} MiB")
    try:
        return b"".join(pack.apply_delta(base, delta))
    except (ApplyDeltaError, ValueError):
        raise Malformed("holds a broken delta") from None
