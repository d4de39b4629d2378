"""One HTTP request and its reply, and the limits on them."""

import io
import zlib
from collections.abc import Iterable, Iterator, Mapping
from http import HTTPStatus
from typing import IO, NamedTuple
from wsgiref.types import WSGIEnvironment

MAX_HEADER_BYTES = 32 << 10
MAX_QUESTION_BYTES = 32 << 20
MAX_UPLOAD_BYTES = 5 << 30
MAX_CHUNK_BYTES = 64 << 20
IDLE_SECONDS = 60
HEADER_SECONDS = 5
MAX_TRANSFERS = 64
MAX_MIRROR_BYTES = 10 << 30
_PIECE_BYTES = 1 << 20


class Reply(NamedTuple):
    status: HTTPStatus
    type: str
    body: Iterable[bytes]
    headers: Mapping[str, str] = {}


class Denial(Exception):
    def __init__(self, status: HTTPStatus, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}


class Request:
    def __init__(self, environment: WSGIEnvironment) -> None:
        self.environment = environment
        self.method: str = environment["REQUEST_METHOD"]
        self.path: str = environment.get("PATH_INFO", "").encode("latin-1").decode("utf-8", "surrogateescape")
        self.user: str | None = None
        self.note = ""
        """For the log."""

    @property
    def connection(self) -> str | None:
        """What only one client's requests share. A proxy's connections carry anyone's."""
        port = self.environment.get("REMOTE_PORT")
        is_proxied = any(
            name.startswith(("HTTP_X_FORWARDED", "HTTP_FORWARDED", "HTTP_VIA")) for name in self.environment
        )
        return f"{self.environment.get('REMOTE_ADDR')} {port}" if port and not is_proxied else None

    def header(self, name: str) -> str:
        key = name.upper().replace("-", "_")
        return str(self.environment.get(f"HTTP_{key}") or self.environment.get(key * key.startswith("CONTENT_"), ""))

    def require_type(self, type: str) -> None:
        """No web page can make a browser send these."""
        if self.header("Content-Type").partition(";")[0].strip() != type:
            raise Denial(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, f"the body must be of the type {type}")

    def read(self, limit: int) -> bytes:
        self.pour(sink := io.BytesIO(), limit)
        return sink.getvalue()

    def pour(self, sink: IO[bytes], limit: int) -> None:
        """The limit holds before and after unpacking."""
        pieces = _at_most(limit, self._pieces(limit))
        for piece in (
            _at_most(limit, _gunzip(pieces)) if self.header("Content-Encoding") in ("gzip", "x-gzip") else pieces
        ):
            sink.write(piece)
        sink.flush()

    def _pieces(self, limit: int) -> Iterator[bytes]:
        declared = self.header("Content-Length")
        if declared and not (declared.isascii() and declared.isdigit() and len(declared) < 20):
            raise Denial(HTTPStatus.BAD_REQUEST, "the body's length is no number")
        if declared and int(declared) > limit:
            raise _too_large(limit)
        left = int(declared) if declared else limit + 1 if self.environment.get("wsgi.input_terminated") else 0
        try:
            while left and (piece := self.environment["wsgi.input"].read(min(left, _PIECE_BYTES))):
                left -= len(piece)
                yield piece
        except (OSError, ValueError):
            raise Denial(HTTPStatus.BAD_REQUEST, "the body stalled, broke off or is malformed") from None
        if declared and left:
            raise Denial(HTTPStatus.BAD_REQUEST, "the body broke off")


def _at_most(limit: int, pieces: Iterable[bytes]) -> Iterator[bytes]:
    total = 0
    for piece in pieces:
        if (total := total + len(piece)) > limit:
            raise _too_large(limit)
        yield piece


def _gunzip(pieces: Iterable[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj(16 + zlib.MAX_WBITS)
    try:
        for piece in pieces:
            while piece and not inflater.eof:
                yield inflater.decompress(piece, _PIECE_BYTES)
                piece = inflater.unconsumed_tail
        yield inflater.flush()
    except zlib.error:
        raise Denial(HTTPStatus.BAD_REQUEST, "the body is not in gzip form") from None


def _too_large(limit: int) -> Denial:
    return Denial(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body is beyond the limit of {limit >> 20} MiB")
