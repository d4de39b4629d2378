"""The envelope of every stored object: a skippable frame, then one zstd frame.

The skippable frame holds the line `gitwal <format> <kind> <epoch>`, and after it an attachment that
`zstd -d` leaves out. Spaces pad the line where a body compresses so well that it would look like a decompression bomb.
"""

import json
import math
import re
import struct
from typing import NamedTuple

import zstandard

from packchain.errors import newer_format

from .fields import Fields, Malformed, number, unwritable
from .limits import FORMAT, MAX_CHUNK_BYTES, MAX_EXPANSION, MAX_RECORD_BYTES, MAX_RECORD_NODES

_SKIPPABLE = struct.Struct("<II")
_SKIPPABLE_MAGIC = 0x184D2A57
_match_label = re.compile(rb"gitwal 1 ([a-z-]{1,20}) (0|[1-9][0-9]{0,18}) *\n").match
# Every later format keeps this start of the label, so that it can be refused by its number.
_match_version = re.compile(rb"gitwal ([1-9][0-9]{0,8}) ").match
_LONGEST_EMPTY_STREAM = 32
_BINARY_KINDS = ("pack", "chunk", "index", "lfs-file")


class Frame(NamedTuple):
    """A stored object, decompressed."""

    kind: str
    epoch: int
    body: bytes
    attachment: bytes = b""

    def expect(self, *kinds: str) -> "Frame":
        """Return this frame if it is of one of these kinds, and raise `Malformed` otherwise."""
        if self.kind not in kinds:
            raise Malformed(f"is of kind {self.kind} where {kinds[0]} belongs")
        return self

    def fields(self, kind: str) -> Fields:
        """Parse the body as a JSON record of the given kind."""
        body = self.expect(kind).body
        _check_nodes(body)
        try:
            return Fields(json.loads(body.decode()))
        except (ValueError, RecursionError):
            raise Malformed("is not valid JSON") from None


def to_json(document: object) -> bytes:
    """Encode the body of a JSON record. Refuses one with more values than a reader accepts."""
    body = json.dumps(document, separators=(",", ":")).encode() + b"\n"
    try:
        _check_nodes(body)
    except Malformed as problem:
        raise unwritable("record", problem) from None
    return body


def encode_frame(frame: Frame) -> bytes:
    """Compress and label an object for the store. Refuses one that is beyond a reader's limits."""
    # Packs are deflated already; the fastest level gets what little is left.
    level = 1 if frame.kind in _BINARY_KINDS else 3
    stream = zstandard.ZstdCompressor(level=level).compress(frame.body)
    label = f"gitwal {FORMAT} {frame.kind} {frame.epoch}".encode()
    min_stored_size = math.ceil(len(frame.body) / MAX_EXPANSION)
    padded_label = label.ljust(min_stored_size - len(stream) - len(frame.attachment))
    skippable = padded_label + b"\n" + frame.attachment
    try:
        number(frame.epoch)
        _check_sizes(frame.kind, len(skippable), len(frame.body))
    except Malformed as problem:
        raise unwritable(f"{frame.kind} object", problem) from None
    return _SKIPPABLE.pack(_SKIPPABLE_MAGIC, len(skippable)) + skippable + stream


def body_limit(kind: str) -> int:
    """The most bytes that the decompressed body of an object of this kind may have."""
    return MAX_CHUNK_BYTES if kind in _BINARY_KINDS else MAX_RECORD_BYTES


def decode_frame(data: bytes) -> Frame:
    """Check and decompress a stored object. Raises `Malformed`, or `UnsupportedFormat` for a later format."""
    skippable_size = _read_skippable_size(data)
    body_start = _SKIPPABLE.size + skippable_size
    label = _match_label(data, _SKIPPABLE.size, body_start)
    if not label or body_start >= len(data):
        raise Malformed("is not a gitwal object")
    kind = label[1].decode()
    stream = memoryview(data)[body_start:]
    try:
        # zstd holds a frame to the size that it declares, so these checks stop a bomb before it inflates.
        size = zstandard.frame_content_size(stream)
        if size < 0:
            raise Malformed("does not declare its unpacked size")
        _check_sizes(kind, skippable_size, size)
        if size > MAX_EXPANSION * len(data):
            raise Malformed(f"would unpack to more than the limit of {MAX_EXPANSION} times its size")
        body = _decompress(stream) if size else _decompress_empty(stream)
    except zstandard.ZstdError:
        raise Malformed("is not a valid zstd stream") from None
    return Frame(kind, epoch=number(int(label[2])), body=body, attachment=data[label.end() : body_start])


def _read_skippable_size(data: bytes) -> int:
    """Return the size of the skippable frame's content, once its magic number and the format have been checked."""
    version = _match_version(data, _SKIPPABLE.size)
    if not version:
        raise Malformed("is not a gitwal object")
    magic, size = _SKIPPABLE.unpack_from(data)
    if magic != _SKIPPABLE_MAGIC:
        raise Malformed("is not a gitwal object")
    if int(version[1]) > FORMAT:
        raise newer_format(int(version[1]))
    return int(size)


def _check_nodes(body: bytes) -> None:
    # Values are counted before parsing, because `[[],[],...]` takes about thirty times its size in memory.
    if sum(body.count(mark) for mark in b",[{") > MAX_RECORD_NODES:
        raise Malformed(f"holds more than the limit of {MAX_RECORD_NODES:,} values")


def _check_sizes(kind: str, skippable: int, body: int) -> None:
    if skippable > MAX_CHUNK_BYTES:
        raise Malformed(f"has an attachment beyond the limit of {MAX_CHUNK_BYTES >> 20} MiB")
    if body > body_limit(kind):
        raise Malformed(f"would unpack to more than the limit of {body_limit(kind) >> 20} MiB")


def _decompress(stream: memoryview) -> bytes:
    return zstandard.ZstdDecompressor().decompress(stream, allow_extra_data=False)


def _decompress_empty(stream: memoryview) -> bytes:
    """Verify a stream that declares a size of 0. The library's `decompress` would trust that, whatever follows."""
    inflater = zstandard.ZstdDecompressor().decompressobj()
    is_plausible = len(stream) <= _LONGEST_EMPTY_STREAM and stream[:4] == zstandard.FRAME_HEADER
    if not is_plausible or inflater.decompress(stream) or not inflater.eof or inflater.unused_data:
        raise Malformed("is not a valid zstd stream")
    return b""
