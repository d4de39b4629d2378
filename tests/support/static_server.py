"""HTTP servers that run on a thread of the test: the shared base, and one that serves a folder."""

import socket
import ssl
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit


class Request(NamedTuple):
    """A request as the server received it."""

    method: str
    target: str
    headers: dict
    """Names are in lower case."""
    body: bytes

    @property
    def path(self):
        return unquote(urlsplit(self.target).path)

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.target).query, keep_blank_values=True))


class Reply(NamedTuple):
    """An answer to send. A header whose value is None is left out."""

    status: int
    body: bytes = b""
    headers: dict | None = None


class LoopbackServer:
    """Answers each request with `answer(request) -> Reply`, which a subclass may define instead.

    `requests` holds what was asked, without the bodies, and `connections` counts the handshakes.
    """

    def __init__(self, answer=None, tls=None):
        if answer:
            self.answer = answer
        self.requests = []
        self._sockets = []
        self._tls = tls

    @property
    def url(self):
        return f"{'https' if self._tls else 'http'}://127.0.0.1:{self.port}"

    @property
    def connections(self):
        return len(self._sockets)

    def __enter__(self):
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.owner = self
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        self.hang_up()

    def hang_up(self):
        """Close every kept-alive connection, as servers do with idle ones."""
        for connection in self._sockets:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def serve(self, handler):
        handler.send(self.answer(handler.receive()))


def content_reply(request, data, headers):
    """All of the data, or the range that the request asks for."""
    if "range" not in request.headers:
        return Reply(200, data, headers)
    first, last = map(int, request.headers["range"].removeprefix("bytes=").split("-"))
    part = data[first : last + 1]
    if not part:
        return Reply(416)
    return Reply(206, part, headers | {"Content-Range": f"bytes {first}-{first + len(part) - 1}/{len(data)}"})


class StaticServer(LoopbackServer):
    """Serves the files beneath `folder`, as any web server would."""

    def __init__(self, folder, tls=None):
        super().__init__(tls=tls)
        self.folder = Path(folder).resolve()

    def answer(self, request):
        if request.method not in ("GET", "HEAD"):
            return Reply(405)
        file = (self.folder / request.path.lstrip("/")).resolve()
        if not file.is_relative_to(self.folder) or not file.is_file():
            return Reply(404, b"<html>Not found</html>", {"Content-Type": "text/html"})
        return content_reply(request, file.read_bytes(), {"Content-Type": "application/octet-stream"})


class _Server(ThreadingHTTPServer):
    request_queue_size = 256

    def server_bind(self):
        # The base class would look up the machine's name.
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError | ssl.SSLError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self):
        super().setup()
        self.server.owner._sockets.append(self.connection)

    def do_GET(self):
        self.head = Request(self.command, self.path, {k.lower(): v for k, v in self.headers.items()}, b"")
        self.server.owner.requests.append(self.head)
        self.server.owner.serve(self)

    do_HEAD = do_PUT = do_POST = do_DELETE = do_CONNECT = do_GET

    @property
    def body_size(self):
        return int(self.headers.get("Content-Length", 0))

    def receive(self):
        body = self.rfile.read(self.body_size)
        if len(body) < self.body_size:
            raise ConnectionResetError
        return self.head._replace(body=body)

    def send_head(self, reply):
        self.send_response_only(reply.status)
        headers = {name.lower(): value for name, value in (reply.headers or {}).items()}
        for name, value in ({"content-length": len(reply.body)} | headers).items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()

    def send(self, reply):
        self.send_head(reply)
        if self.command != "HEAD":
            self.wfile.write(reply.body)

    def log_message(self, *_):
        """Tests read `requests` instead."""
