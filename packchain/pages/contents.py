"""A file's content: finding it, in git or in LFS, and telling text and pictures from the rest."""

import codecs
import posixpath
from collections.abc import Iterator
from typing import NamedTuple

from packchain.errors import PathNotFound
from packchain.formats.lfs import MAX_POINTER_BYTES, pointed_to
from packchain.text import decode_text_file

from .page import RemotePage
from .ref_names import Revision

SVG_TYPE = "image/svg+xml"
# The machine's own table of types is not used, since what is served as what must not depend on it.
_PICTURE_TYPES = {
    ".avif": "image/avif",
    ".bmp": "image/bmp",
    ".gif": "image/gif",
    ".ico": "image/x-icon",
    ".jpeg": "image/jpeg",
    ".jpg": "image/jpeg",
    ".png": "image/png",
    ".svg": SVG_TYPE,
    ".webp": "image/webp",
}
_MARKDOWN_ENDINGS = (".md", ".markdown", ".mdown")
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
# As far as git looks for a NUL.
_SNIFFED_BYTES = 8000


class FileContent(NamedTuple):
    """A file's size, and its bytes. Those of a large file are not downloaded until they are read."""

    size: int
    pieces: Iterator[bytes]
    is_lfs: bool = False
    lacks_lfs_file: bool = False
    """Whether this is the pointer to an LFS file that the remote does not have."""


def open_file(page: RemotePage, revision: Revision, blob: str) -> FileContent:
    """Open a blob, or the LFS file that it points to."""
    size = page.reader.size(revision, blob)
    pieces = page.reader.stream(revision, blob)
    if size > MAX_POINTER_BYTES:
        return FileContent(size, pieces)
    data = b"".join(pieces)
    oid = pointed_to(data)
    if oid is None:
        return FileContent(size, iter([data]))
    try:
        return FileContent(*page.engine.read_lfs(page.snapshot, oid), is_lfs=True)
    except PathNotFound:
        return FileContent(size, iter([data]), lacks_lfs_file=True)


def picture_type(path: str) -> str | None:
    """The media type of a picture that browsers show, by the name's ending. None for any other file."""
    return _PICTURE_TYPES.get(posixpath.splitext(path)[1].lower())


def is_markdown(path: str) -> bool:
    return path.lower().endswith(_MARKDOWN_ENDINGS)


def is_binary(start: bytes) -> bool:
    """Whether a file that starts so is not text. As in git a NUL tells, except that UTF-16 with its mark is text."""
    start = start[:_SNIFFED_BYTES]
    if start.startswith(_UTF16_MARKS):
        return "\0" in start.decode("utf-16", "replace")
    return b"\0" in start


def decode_text(data: bytes) -> tuple[str, str]:
    """A text file with Unix line endings, and the name of the encoding in which it was read."""
    text = decode_text_file(data).replace("\r\n", "\n")
    if data.startswith(_UTF16_MARKS):
        return text, "UTF-16"
    try:
        data.decode()
    except UnicodeDecodeError:
        return text, "Windows-1252"
    return text, "UTF-8"
