"""The envelope of every stored object: a skippable frame, then one zstd frame.

The skippable frame holds the line `gitwal <format> <kind> <epoch>`, and after it an attachment that
`zstd -d` leaves out. Spaces pad the line where a body compresses so well that it would look like a bomb.
"""

import json
import re
import struct
from typing import NamedTuple

import zstandard

from packchain.errors import newer_format

from .fields import Fields, Malformed, number, unwritable
from .limits import FORMAT, MAX_CHUNK_BYTES, MAX_EXPANSION, MAX_RECORD_BYTES, MAX_RECORD_NODES

_SKIPPABLE = struct.Struct("<II")
_SKIPPABLE_MAGIC = 0x184D2A57
_label = re.compile(rb"gitwal 1 ([a-z-]{1,20}) (0|[1-9][0-9]{0,18}) *\n").match
# All that a later format must keep.
_version = re.compile(rb"gitwal ([1-9][0-9]{0,8}) ").match
_LONGEST_EMPTY_STREAM = 32
_BINARY_KINDS = ("pack", "chunk", "index", "lfs-file")


class Frame(NamedTuple):
    kind: str
    epoch: int
    body: bytes
    attachment: bytes = b""

    def expect(self, *kinds: str) -> "Frame":
        if self.kind not in kinds:
            raise Malformed(f"is of kind {self.kind} where {kinds[0]} belongs")
        return self

    def fields(self, kind: str) -> Fields:
        """The body of a JSON record."""
        body = self.expect(kind).body
        _check_nodes(body)
        try:
            return Fields(json.loads(body.decode()))
        except (ValueError, RecursionError):
            raise Malformed("is not valid JSON") from None


def to_json(document: object) -> bytes:
    body = json.dumps(document, separators=(",", ":")).encode() + b"\n"
    try:
        _check_nodes(body)
    except Malformed as problem:
        raise unwritable("record", problem) from None
    return body


def encode_frame(frame: Frame) -> bytes:
    # Packs are deflated already; the fastest level gets what little is left.
    stream = zstandard.ZstdCompressor(level=1 if frame.kind in _BINARY_KINDS else 3).compress(frame.body)
    label = f"gitwal {FORMAT} {frame.kind} {frame.epoch}".encode()
    shortest = -(-len(frame.body) // MAX_EXPANSION)
    skippable = label.ljust(shortest - len(stream) - len(frame.attachment)) + b"\n" + frame.attachment
    try:
        number(frame.epoch)
        _check_sizes(frame.kind, len(skippable), len(frame.body))
    except Malformed as problem:
        raise unwritable(f"{frame.kind} object", problem) from None
    return _SKIPPABLE.pack(_SKIPPABLE_MAGIC, len(skippable)) + skippable + stream


def body_limit(kind: str) -> int:
    return MAX_CHUNK_BYTES if kind in _BINARY_KINDS else MAX_RECORD_BYTES


def decode_frame(data: bytes) -> Frame:
    version = _version(data, _SKIPPABLE.size)
    magic, length = _SKIPPABLE.unpack_from(data) if version else (0, 0)
    if version and magic == _SKIPPABLE_MAGIC and int(version[1]) > FORMAT:
        raise newer_format(int(version[1]))
    body_start = _SKIPPABLE.size + length
    label = _label(data, _SKIPPABLE.size, body_start)
    if not label or magic != _SKIPPABLE_MAGIC or body_start >= len(data):
        raise Malformed("is not a gitwal object")
    kind, stream = label[1].decode(), memoryview(data)[body_start:]
    try:
        # zstd holds a frame to the size that it declares, so these checks stop a bomb before it inflates.
        size = zstandard.frame_content_size(stream)
        if size < 0:
            raise Malformed("does not declare its unpacked size")
        _check_sizes(kind, length, size)
        if size > MAX_EXPANSION * len(data):
            raise Malformed(f"would unpack to more than the limit of {MAX_EXPANSION} times its size")
        body = _decompress(stream) if size else _decompress_nothing(stream)
    except zstandard.ZstdError:
        raise Malformed("is not a valid zstd stream") from None
    return Frame(kind, number(int(label[2])), body, data[label.end() : body_start])


def _check_nodes(body: bytes) -> None:
    # Counted before parsing, which makes some thirty times the bytes out of `[[],[],...]`.
    if sum(body.count(mark) for mark in b",[{") > MAX_RECORD_NODES:
        raise Malformed(f"holds more than the limit of {MAX_RECORD_NODES:,} values")


def _check_sizes(kind: str, skippable: int, body: int) -> None:
    if skippable > MAX_CHUNK_BYTES:
        raise Malformed(f"has an attachment beyond the limit of {MAX_CHUNK_BYTES >> 20} MiB")
    if body > body_limit(kind):
        raise Malformed(f"would unpack to more than the limit of {body_limit(kind) >> 20} MiB")


def _decompress(stream: memoryview) -> bytes:
    return zstandard.ZstdDecompressor().decompress(stream, allow_extra_data=False)


def _decompress_nothing(stream: memoryview) -> bytes:
    """`decompress` takes a declared size of 0 on trust, whatever follows it."""
    inflater = zstandard.ZstdDecompressor().decompressobj()
    is_plausible = len(stream) <= _LONGEST_EMPTY_STREAM and stream[:4] == zstandard.FRAME_HEADER
    if not is_plausible or inflater.decompress(stream) or not inflater.eof or inflater.unused_data:
        raise Malformed("is not a valid zstd stream")
    return b""
