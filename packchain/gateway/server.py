"""The embedded web server: Cheroot, with the gateway's limits."""

import re
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from packchain.errors import InvalidInput, StoreError
from packchain.extras import missing_extra
from packchain.git.process import GitProcess
from packchain.stores.backends.private_api import require_private
from packchain.tasks import Task
from packchain.text import printable

from .application import Application
from .connection import Deadlines, SocketReader
from .exchange import ADMITTED
from .limits import IDLE_SECONDS, MAX_HEADER_BYTES, STOP_SECONDS

try:
    from cheroot import server, wsgi
except ImportError:
    raise missing_extra("`gitwal serve` needs", "serve") from None

# Workers beyond those for transfers, so that a refusal and the health check need not wait.
_SPARE_WORKERS = 16
_QUEUED_CONNECTIONS = 256
_IDLE_CONNECTIONS = 512
_DEADLINE_CHECK_SECONDS = 0.25


class _Request(server.HTTPRequest):
    def simple_response(self, status: Any, msg: str = "") -> None:
        """Log the answers that Cheroot gives by itself, which the application never sees."""
        self.server.application.shared.log(f"{self.conn.remote_addr} - - - {str(status)[:3]} refused by the web server")
        super().simple_response(status, msg)


class _Connection(server.HTTPConnection):
    RequestHandlerClass = _Request

    def __init__(self, web: Any, connection: socket.socket, *arguments: Any) -> None:
        super().__init__(web, connection, *arguments)
        require_private(self.rfile, "has_data", library="cheroot")
        self.rfile.close()
        self.rfile = SocketReader(connection)
        self.is_closing = False

    def communicate(self) -> bool:
        """Serve one request, and return whether the connection goes back to the selector.

        It does so even after its last reply. Closing a socket while the client still sends would reset the
        connection, and the client might never see why it was refused.
        """
        if super().communicate():  # type: ignore[no-untyped-call]
            if not self.rfile.is_empty():
                self.server.deadlines.start(self.socket)
            return True
        self.is_closing = True
        self.rfile.discard()
        try:
            self.socket.shutdown(socket.SHUT_WR)
        except OSError:
            return False
        self.server.deadlines.start(self.socket)
        return True


class _WsgiGateway(wsgi.Gateway_10):
    def start_response(self, *arguments: Any) -> Any:
        """Decide whether the connection may be used again, and start the reply.

        To keep a connection, Cheroot would wait for the rest of an unread body. And a client that was not admitted
        could send requests and read no reply, until a worker blocks on writing one.
        """
        body = self.req.rfile
        is_read = body.closed if self.req.chunked_read else body.remaining == 0
        if not is_read or not self.env.get(ADMITTED):
            self.req.close_connection = True
        return super().start_response(*arguments)


class _Server(wsgi.Server):
    ConnectionClass = _Connection
    max_request_header_size = MAX_HEADER_BYTES
    keep_alive_conn_limit = _IDLE_CONNECTIONS

    def __init__(self, application: Application, host: str, port: int) -> None:
        require_private(wsgi.Server, "process_conn", "put_conn", library="cheroot")
        super().__init__(
            (host, port),
            application,
            numthreads=application.max_transfers + _SPARE_WORKERS,
            server_name="gitwal",
            request_queue_size=_QUEUED_CONNECTIONS,
            accepted_queue_size=_QUEUED_CONNECTIONS,
            accepted_queue_timeout=0,
            timeout=IDLE_SECONDS,
            shutdown_timeout=STOP_SECONDS,
        )
        self.gateway = _WsgiGateway
        self.application = application
        self.deadlines = Deadlines()

    def process_conn(self, conn: Any) -> None:
        """Take a connection that is new or has input. It goes to a worker only once its headers are complete."""
        is_open = conn.rfile.has_data() or conn.rfile.receive_available()
        if conn.is_closing:
            conn.rfile.discard()
        if conn.rfile.has_data():
            self.deadlines.cancel(conn.socket)
            super().process_conn(conn)
        elif is_open:
            self.deadlines.start(conn.socket)
            self.put_conn(conn)
        else:
            self.deadlines.cancel(conn.socket)
            with suppress(OSError):
                conn.close()


def parse_listen(text: str) -> tuple[str, int]:
    """Read `HOST:PORT`, `[IPV6]:PORT` or a bare port, which is on loopback."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]:|([\w.-]*):)?([0-9]{1,5})", text)
    if not match or int(match[3]) > 65535:
        raise InvalidInput(f"'{printable(text)}' is no address to listen on; write it like 127.0.0.1:8418")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def run_server(application: Application, host: str, port: int, on_listening: Callable[[str], None]) -> None:
    """Serve until a `KeyboardInterrupt`. The requests under way then get a while to end.

    `on_listening` gets the server's URL, with the port that the system chose if `port` is 0.
    """
    web = _Server(application, host, port)
    try:
        # Workers that a daemon thread starts are daemons too, so one that is stuck cannot keep the process alive.
        Task(web.prepare).result()
    except OSError:
        raise StoreError(
            f"cannot listen on {host}:{port}; check that the address is this machine's, and free"
        ) from None
    GitProcess.outlives_ctrl_c = True
    try:
        serving = Task(web.serve)
        url_host = f"[{host}]" if ":" in host else host
        on_listening(f"http://{url_host}:{web.bind_addr[1]}/")
        while not serving.wait(_DEADLINE_CHECK_SECONDS):
            web.deadlines.enforce()
        serving.result()
    finally:
        application.shared.hooks.begin_stop()
        Task(web.stop).wait(STOP_SECONDS + 1)
        GitProcess.outlives_ctrl_c = False
