"""Git LFS files, the pointers to them, and the nodes of the index that finds them."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from . import fields
from .fields import Fields, Malformed
from .frame import Frame, to_json
from .segment_header import Chunk, parse_chunk

MAX_POINTER_BYTES = 1024
# As lenient as git-lfs, which also reads pointers from before its 1.0 and ones with CRLF.
_match_pointer = re.compile(
    rb"\s*version (?:https://(?:git-lfs|hawser)\.github\.com/spec/v1|http://git-media\.io/v/2)\s+"
    rb"(?:ext-\S+ \S+\s+)*oid sha256:([0-9a-f]{64})\s+size [0-9]+\s*"
).fullmatch


class LfsFile(NamedTuple):
    """A stored LFS file. It records its own LFS id, so that a lost index can be rebuilt."""

    oid: str
    chunks: tuple[Chunk, ...]
    tail: bytes
    """The bytes after the last chunk. A small file has no chunks, and is all tail."""

    @property
    def size(self) -> int:
        return sum(chunk.size for chunk in self.chunks) + len(self.tail)


class LfsEntry(NamedTuple):
    """What the LFS index records of one file."""

    file: str | None
    """The content id of the `LfsFile`, or None if it was pruned. A push that points to it must then upload it again."""
    size: int
    time: int
    was: str | None = None
    """The content id that a pruned file had. That object is garbage, but a restore can copy it until it is swept."""


class LfsNode(NamedTuple):
    """A node of a trie over the hex digits of LFS ids. It has entries or children, not both."""

    entries: Mapping[str, LfsEntry]
    children: Mapping[str, str]


def pointed_to(blob: bytes) -> str | None:
    """The LFS id in a pointer; None for any other blob."""
    if len(blob) > MAX_POINTER_BYTES:
        return None
    match = _match_pointer(blob)
    return match[1].decode() if match else None


def encode_lfs_file(file: LfsFile) -> tuple[bytes, bytes]:
    """Return the frame's body and attachment. The tail is the body, so that `zstd -d` gives a small file back."""
    return file.tail, to_json({"oid": file.oid, "chunks": [chunk._asdict() for chunk in file.chunks]})


def decode_lfs_file(frame: Frame) -> LfsFile:
    file = frame._replace(body=frame.attachment).fields("lfs-file")
    return LfsFile(file.get("oid", fields.content_id), file.each("chunks", parse_chunk), frame.body)


def encode_lfs_node(node: LfsNode) -> bytes:
    entries = {oid: _entry_document(node.entries[oid]) for oid in sorted(node.entries)}
    return to_json({"entries": entries, "children": dict(sorted(node.children.items()))})


def decode_lfs_node(frame: Frame) -> LfsNode:
    document = frame.fields("lfs-index")
    entries = document.get("entries", Fields).values
    children = document.get("children", Fields).values
    if (entries and children) or not children.keys() <= set("0123456789abcdef"):
        raise Malformed("is not a valid LFS index node")
    return LfsNode(
        {fields.content_id(oid): _parse_entry(entry) for oid, entry in entries.items()},
        {digit: fields.content_id(child) for digit, child in children.items()},
    )


def _entry_document(entry: LfsEntry) -> dict[str, object]:
    document = entry._asdict()
    if not entry.was:
        del document["was"]
    return document


def _parse_entry(value: object) -> LfsEntry:
    entry = Fields(value)
    return LfsEntry(
        entry.optional("file", fields.content_id),
        entry.get("size", fields.number),
        entry.get("time", fields.time),
        entry.optional("was", fields.content_id),
    )
