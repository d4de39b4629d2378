"""Letting into the hub only those who know its password.

Any user of the machine can connect to a loopback port. So until a connection has sent the password it gets no thread,
only a few seconds, and one of a few slots.
"""

import selectors
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from hmac import compare_digest

TIME_LIMIT_SECONDS = 5.0
MAX_UNAUTHENTICATED = 16


class _Pending:
    """A connection that has not sent the whole password yet."""

    def __init__(self) -> None:
        self.deadline = time.monotonic() + TIME_LIMIT_SECONDS
        self.received = b""


class Authenticator:
    """Accepts connections, and closes those whose first line is not the password, or comes too late."""

    def __init__(self, listener: socket.socket, password: bytes) -> None:
        self._listener = listener
        self._expected = password + b"\n"
        self._pending: dict[socket.socket, _Pending] = {}  # The oldest comes first.
        self._selector = selectors.DefaultSelector()
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ)

    def connections(self) -> Iterator[socket.socket]:
        """Yield each connection that has authenticated, without end. What it sent after the password is unread."""
        while True:
            ready = {key.fileobj for key, _ in self._selector.select(self._seconds_to_next_deadline())}
            for connection, pending in list(self._pending.items()):
                if connection in ready and self._has_authenticated(connection, pending):
                    yield connection
            self._close_overdue()
            if self._listener in ready:
                self._accept()

    def _accept(self) -> None:
        with suppress(OSError):  # The other side has already given up.
            connection, _ = self._listener.accept()
            # The oldest makes room. Turning the newest away would let idle connections lock the agents out.
            if len(self._pending) == MAX_UNAUTHENTICATED:
                self._close(next(iter(self._pending)))
            connection.setblocking(True)
            self._selector.register(connection, selectors.EVENT_READ)
            self._pending[connection] = _Pending()

    def _has_authenticated(self, connection: socket.socket, pending: _Pending) -> bool:
        """Read what has come of the password. A connection that has ended, or sent a wrong one, is closed."""
        try:
            more = connection.recv(len(self._expected) - len(pending.received))
        except OSError:
            more = b""
        pending.received += more
        if compare_digest(pending.received, self._expected):
            self._forget(connection)
            return True
        if not more or len(pending.received) == len(self._expected):
            self._close(connection)
        return False

    def _seconds_to_next_deadline(self) -> float | None:
        if not self._pending:
            return None
        return min(pending.deadline for pending in self._pending.values()) - time.monotonic()

    def _close_overdue(self) -> None:
        for connection, pending in list(self._pending.items()):
            if pending.deadline <= time.monotonic():
                self._close(connection)

    def _close(self, connection: socket.socket) -> None:
        self._forget(connection)
        connection.close()

    def _forget(self, connection: socket.socket) -> None:
        self._selector.unregister(connection)
        del self._pending[connection]
