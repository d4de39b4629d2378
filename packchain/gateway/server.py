"""The embedded web server: Cheroot, with the gateway's limits."""

import re
import socket
import threading
from contextlib import suppress
from typing import IO, Any

from packchain.errors import InvalidInput, StoreError
from packchain.extras import missing_extra
from packchain.git.process import GitProcess
from packchain.tasks import Task
from packchain.text import printable

from .application import Application
from .exchange import HEADER_SECONDS, IDLE_SECONDS, MAX_CHUNK_BYTES, MAX_HEADER_BYTES

try:
    from cheroot import server, wsgi
except ImportError:
    raise missing_extra("`gitwal serve` needs", "serve") from None

STOP_SECONDS = 30
# Beyond those for transfers, so that a refusal and the health route need not wait.
_SPARE_THREADS = 16
_WAITING_CONNECTIONS = 256
_DRAINED_BYTES = 1 << 20


class _Chunks:
    """Cheroot reads each chunk of a body whole, and the line before it too."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source = source

    def readline(self) -> bytes:
        return self._source.readline(MAX_HEADER_BYTES)

    def read(self, size: int) -> bytes:
        if size > MAX_CHUNK_BYTES:
            raise ValueError
        return self._source.read(size)


class _Gateway(wsgi.Gateway_10):
    def __init__(self, request: Any) -> None:
        if request.chunked_read:
            request.rfile.rfile = _Chunks(request.rfile.rfile)
        super().__init__(request)

    def start_response(self, *arguments: Any) -> Any:
        """To keep the connection, Cheroot would read a refused body into memory."""
        body = self.req.rfile
        if not body.closed if self.req.chunked_read else body.remaining > _DRAINED_BYTES:
            self.req.close_connection = True
        return super().start_response(*arguments)


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def parse_listen(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]:|([\w.-]*):)?([0-9]{1,5})", text)
    if not match or int(match[3]) > 65535:
        raise InvalidInput(f"'{printable(text)}' is no address to listen on; write it like 127.0.0.1:8418")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def run_server(application: Application, host: str, port: int) -> None:
    """Until it is interrupted. Requests under way then get a while to end."""

    class Request(server.HTTPRequest):
        def parse_request(self) -> None:
            """Headers that trickle in would hold a thread for ever."""
            deadline = threading.Timer(HEADER_SECONDS, _hang_up, [self.conn.socket])
            deadline.start()
            try:
                super().parse_request()
            finally:
                deadline.cancel()

        def simple_response(self, status: Any, msg: str = "") -> None:
            application.log(f"{self.conn.remote_addr} - - - {str(status)[:3]} refused by the web server")
            super().simple_response(status, msg)

    class Connection(server.HTTPConnection):
        RequestHandlerClass = Request

    web = wsgi.Server(
        (host, port),
        application,
        numthreads=application.max_transfers + _SPARE_THREADS,
        server_name="gitwal",
        request_queue_size=_WAITING_CONNECTIONS,
        accepted_queue_size=_WAITING_CONNECTIONS,
        accepted_queue_timeout=0,
        timeout=IDLE_SECONDS,
        shutdown_timeout=STOP_SECONDS,
    )
    web.gateway, web.ConnectionClass, web.max_request_header_size = _Gateway, Connection, MAX_HEADER_BYTES
    web.keep_alive_conn_limit = _WAITING_CONNECTIONS
    try:
        web.prepare()
    except OSError:
        raise StoreError(
            f"cannot listen on {host}:{port}; check that the address is this machine's, and free"
        ) from None
    GitProcess.outlives_ctrl_c = True
    try:
        serving = Task(web.serve)
        application.log(f"listening on http://{f'[{host}]' if ':' in host else host}:{web.bind_addr[1]}/")
        while not serving.wait(1):
            pass
        serving.result()
    finally:
        web.stop()
        GitProcess.outlives_ctrl_c = False
