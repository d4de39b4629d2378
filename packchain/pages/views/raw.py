"""Files as they are: a remote's, and the pages' own style sheet and icon."""

import posixpath
from collections.abc import Iterator
from http import HTTPStatus
from urllib.parse import quote

from packchain.gateway.exchange import HttpError, Reply
from packchain.text import printable

from ..contents import SVG_TYPE, is_binary, open_file, picture_type
from ..page import Page, RemotePage
from ..rendering import PAGE_HEADERS, SAFETY_HEADERS, static_content

TEXT_TYPE = "text/plain; charset=utf-8"
RAW_HEADERS = {
    **SAFETY_HEADERS,
    # Should a browser show a file as a document after all, that has no scripts and an origin of its own.
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'; sandbox",
}
_BINARY_TYPE = "application/octet-stream"


def raw_file(page: RemotePage) -> Reply:
    """Send a file as a picture, as plain text or as a download. It never goes as HTML, whatever it holds."""
    revision, path = page.target()
    entry = page.reader.entry(revision, path)
    if entry.type != "blob":
        return page.redirect(page.urls.at("tree", revision, path))
    content = open_file(page, revision, entry.id)
    if content.lacks_lfs_file and page.engine.has_lfs_files(page.snapshot):
        raise HttpError(HTTPStatus.NOT_FOUND, "the remote lacks this LFS file; run `git lfs push --all` where it is")

    pieces = filter(None, content.pieces)
    first = next(pieces, b"")
    content_type = picture_type(path) or (_BINARY_TYPE if is_binary(first) else TEXT_TYPE)
    # An SVG may hold scripts. As an attachment it still shows in an `img`, where none runs.
    disposition = "attachment" if content_type in (_BINARY_TYPE, SVG_TYPE) else "inline"
    file_name = quote(printable(posixpath.basename(path) or entry.id), safe="")
    headers = {
        **RAW_HEADERS,
        "Content-Length": str(content.size),
        "Content-Disposition": f"{disposition}; filename*=UTF-8''{file_name}",
    }
    return Reply(HTTPStatus.OK, content_type, _one_piece_behind(first, pieces), headers)


def static_file(page: Page) -> Reply:
    name = page.context.parameters["file"]
    content_type = "text/css; charset=utf-8" if name.endswith(".css") else SVG_TYPE
    headers = {**PAGE_HEADERS, "Cache-Control": "private, max-age=604800"}
    return Reply(HTTPStatus.OK, content_type, [static_content(name)], headers)


def _one_piece_behind(first: bytes, rest: Iterator[bytes]) -> Iterator[bytes]:
    """Hold the last piece back until the stream has verified its checksum, so that a damaged file arrives short."""
    held = first
    for piece in rest:
        yield held
        held = piece
    yield held
