"""A client's connection to the embedded web server, which takes a worker thread only while a request is served.

Cheroot would let a worker wait for a request's headers, so a few silent clients could hold them all. Here the
server's selector collects the headers, and a worker gets the connection once they are complete.
"""

import re
import socket
import threading
import time
from contextlib import suppress

from .limits import HEADER_SECONDS, MAX_CHUNK_BYTES, MAX_HEADER_BYTES

_RECEIVE_BYTES = 1 << 18
# Cheroot reads lines in small pieces, and notices that the headers are too long only with the piece after the limit.
_SURELY_TOO_LONG = MAX_HEADER_BYTES + 1024
# Well below the usual limit of 1,024 open files.
_MOST_WAITING = 400
_find_blank_line = re.compile(rb"\n\r?\n").search


class SocketReader:
    """A socket as a file for Cheroot to read requests from. It can also be filled without blocking."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._buffer = bytearray()

    def receive_available(self) -> bool:
        """Buffer what has arrived, without waiting. Returns False once the client will send nothing more."""
        timeout = self._socket.gettimeout()
        try:
            self._socket.setblocking(False)
            return self._receive()
        except BlockingIOError:
            return True
        except OSError:
            return False
        finally:
            with suppress(OSError):
                self._socket.settimeout(timeout)

    def discard(self) -> None:
        self._buffer.clear()

    def is_empty(self) -> bool:
        return not self._buffer

    def has_data(self) -> bool:
        """Whether the next request's headers can be parsed without waiting. Cheroot asks by this name."""
        return len(self._buffer) > _SURELY_TOO_LONG or _find_blank_line(self._buffer) is not None

    def read(self, size: int) -> bytes:
        """So many bytes, or fewer at the end. Cheroot asks for each chunk of a body whole, so there is a limit."""
        if not 0 <= size <= MAX_CHUNK_BYTES:
            raise ValueError("the chunk is too large")
        while len(self._buffer) < size and self._receive():
            pass
        return self._take(size)

    def readline(self, limit: int = MAX_HEADER_BYTES) -> bytes:
        while True:
            end = self._buffer.find(b"\n", 0, limit)
            if end >= 0:
                return self._take(end + 1)
            if len(self._buffer) >= limit or not self._receive():
                return self._take(limit)

    def close(self) -> None:
        """Do nothing, since Cheroot closes the socket itself."""

    def _receive(self) -> bool:
        data = self._socket.recv(_RECEIVE_BYTES)
        self._buffer += data
        return bool(data)

    def _take(self, size: int) -> bytes:
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        return data


class Deadlines:
    """The connections that have only a few seconds left: to complete their headers, or to hang up."""

    def __init__(self) -> None:
        self._deadlines: dict[socket.socket, float] = {}
        """Oldest first."""
        self._lock = threading.Lock()

    def start(self, connection: socket.socket) -> None:
        """Give the connection its time, unless that is running already. If too many wait, the oldest is cut off."""
        with self._lock:
            self._deadlines.setdefault(connection, time.monotonic() + HEADER_SECONDS)
            if len(self._deadlines) > _MOST_WAITING:
                self._cut_off(next(iter(self._deadlines)))

    def cancel(self, connection: socket.socket) -> None:
        with self._lock:
            self._deadlines.pop(connection, None)

    def enforce(self) -> None:
        now = time.monotonic()
        with self._lock:
            overdue = [connection for connection, deadline in self._deadlines.items() if deadline < now]
            for connection in overdue:
                self._cut_off(connection)

    def _cut_off(self, connection: socket.socket) -> None:
        """End both directions. The selector then sees the end of the input, and closes the socket."""
        del self._deadlines[connection]
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
