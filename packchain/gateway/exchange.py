"""One HTTP request and its reply, on top of WSGI."""

import io
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from http import HTTPStatus
from typing import IO, NamedTuple
from urllib.parse import parse_qs, quote
from wsgiref.types import WSGIEnvironment

from packchain.text import to_text

ADMITTED = "gitwal.admitted"
"""Set in the WSGI environment once the client has shown a right. Only then may it keep its connection."""

_PIECE_BYTES = 1 << 20
_GZIP = ("gzip", "x-gzip")
_is_proxy_header = re.compile(
    r"HTTP_(?:VIA|FORWARDED.*|X_(?:FORWARDED|ORIGINAL|ENVOY).*|X_SCHEME|.*(?:REAL|CLIENT|CONNECTING)_IP)"
).fullmatch


class Reply(NamedTuple):
    """An HTTP response. A body that is a list gets a `Content-Length`, and any other is streamed."""

    status: HTTPStatus
    content_type: str
    body: Iterable[bytes]
    headers: Mapping[str, str] = {}


class HttpError(Exception):
    """Ends a request with an error status. The client sees the message, so it must hold nothing of the operator's."""

    def __init__(self, status: HTTPStatus, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}


class Request:
    """An HTTP request, and what the log is to say of it."""

    def __init__(self, environment: WSGIEnvironment) -> None:
        self.environment = environment
        self.method: str = environment["REQUEST_METHOD"]
        self.path = to_text(environment.get("PATH_INFO", "").encode("latin-1"))
        self.address: str = environment.get("REMOTE_ADDR", "")
        self.user: str | None = None
        self.route_name = "none"
        """Its label in the metrics. A request that is refused before it is routed keeps this one."""
        self.notes: list[str] = []
        """What the request's line in the log ends with."""
        self.has_failed = False
        """Whether the operator must see that line, even with `--quiet`."""

    def note_failure(self, cause: object) -> None:
        self.notes.append(str(cause))
        self.has_failed = True

    def header(self, name: str) -> str:
        """The value of a header, or "" if there is none."""
        key = name.upper().replace("-", "_")
        if key not in ("CONTENT_TYPE", "CONTENT_LENGTH"):
            key = f"HTTP_{key}"
        return str(self.environment.get(key, ""))

    def parameter(self, name: str) -> str | None:
        """The last value that the query string gives a name."""
        values = parse_qs(self.environment.get("QUERY_STRING", "")).get(name)
        return values[-1] if values else None

    @property
    def is_proxied(self) -> bool:
        """Whether the request shows signs of having come through a proxy."""
        if any(map(_is_proxy_header, self.environment)):
            return True
        # A bare `proxy_pass` of nginx adds no header, but it asks in this way, which no git client does.
        return self.environment.get("SERVER_PROTOCOL") == "HTTP/1.0" and self.header("Connection").lower() == "close"

    @property
    def connection_id(self) -> str | None:
        """What only one client's requests share. None behind a proxy, whose connections carry anyone's."""
        port = self.environment.get("REMOTE_PORT")
        if not port or self.is_proxied:
            return None
        return f"{self.address} {port}"

    @property
    def base_url(self) -> str:
        """The URL of the gateway's root as the client sees it, going by what a proxy has passed on."""
        scheme = self._forwarded("Proto") or self.environment["wsgi.url_scheme"]
        host = self._forwarded("Host") or self.header("Host")
        prefix = self._forwarded("Prefix") or self.environment.get("SCRIPT_NAME", "")
        path = quote(prefix.strip("/").encode("latin-1"), safe="/%")
        return f"{scheme}://{host}/{path}".rstrip("/")

    def require_type(self, content_type: str) -> None:
        """Refuse a body of any other type. This also stops web pages, which cannot make a browser send git's types."""
        if self.header("Content-Type").partition(";")[0].strip() != content_type:
            raise HttpError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, f"the body must be of the type {content_type}")

    def read_body(self, limit: int) -> bytes:
        sink = io.BytesIO()
        self.copy_body_to(sink, limit)
        return sink.getvalue()

    def copy_body_to(self, sink: IO[bytes], limit: int) -> None:
        """Write the body to a file, decompressed. The limit holds both before and after decompression."""
        encoding = self.header("Content-Encoding").lower()
        if encoding not in ("", "identity", *_GZIP):
            raise HttpError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "the body must be plain, or compressed with gzip")
        pieces = _at_most(limit, self._raw_body(limit))
        if encoding in _GZIP:
            pieces = _at_most(limit, _gunzip(pieces))
        for piece in pieces:
            sink.write(piece)
        sink.flush()

    def _forwarded(self, name: str) -> str:
        """What the outermost proxy says in `X-Forwarded-NAME`, or else in the standard `Forwarded` header."""
        value = self.header(f"X-Forwarded-{name}").partition(",")[0].strip()
        if value:
            return value
        outermost = self.header("Forwarded").partition(",")[0]
        match = re.search(rf'\b{name}="?([^";\s]+)', outermost, re.IGNORECASE)
        return match[1] if match else ""

    def _raw_body(self, limit: int) -> Iterator[bytes]:
        declared = self._declared_length()
        if declared is None:
            # A chunked body, whose end the web server finds. One byte beyond the limit shows that it is too large.
            remaining = limit + 1 if self.environment.get("wsgi.input_terminated") else 0
        elif declared > limit:
            raise _too_large(limit)
        else:
            remaining = declared

        while remaining:
            try:
                piece = self.environment["wsgi.input"].read(min(remaining, _PIECE_BYTES))
            except (OSError, ValueError):
                raise HttpError(HTTPStatus.BAD_REQUEST, "the body stalled, broke off or is malformed") from None
            if not piece:
                break
            remaining -= len(piece)
            yield piece
        if declared and remaining:
            raise HttpError(HTTPStatus.BAD_REQUEST, "the body broke off")

    def _declared_length(self) -> int | None:
        text = self.header("Content-Length")
        if not text:
            return None
        if not re.fullmatch("[0-9]{1,19}", text):
            raise HttpError(HTTPStatus.BAD_REQUEST, "the body's length is no number")
        return int(text)


def started(body: Iterable[bytes]) -> Iterator[bytes]:
    """The same pieces. The first is made at once, so that a failure there still gets its own status."""
    pieces = iter(body)
    first = next(pieces, b"")

    def all_pieces() -> Iterator[bytes]:
        yield first
        yield from pieces

    return all_pieces()


def _at_most(limit: int, pieces: Iterable[bytes]) -> Iterator[bytes]:
    total = 0
    for piece in pieces:
        total += len(piece)
        if total > limit:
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
        raise HttpError(HTTPStatus.BAD_REQUEST, "the body is not in gzip form") from None


def _too_large(limit: int) -> HttpError:
    return HttpError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body is beyond the limit of {limit >> 20} MiB")
