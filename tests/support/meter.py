"""A TCP relay on loopback that adds a round-trip time, and counts HTTP requests and bytes.

with Meter(server.port, rtt=0.03) as meter:
    ...  # point the client at 127.0.0.1:meter.port
    requests, up, down = meter.take()
"""

import asyncio
import re
import threading
import time
from contextlib import closing, suppress
from typing import NamedTuple

_REQUEST_LINE = re.compile(rb"(?:GET|PUT|POST|HEAD|DELETE) /\S* HTTP/1\.1\r\n")
_BUFFER = 1 << 20


class Traffic(NamedTuple):
    requests: int
    up: int
    down: int


class Meter:
    """A new connection costs one round trip more. `connections` counts them, and is never reset.

    With `tls`, a server's context, it speaks TLS to its clients.
    """

    def __init__(self, server_port, rtt=0.0, tls=None):
        self._tls = tls
        self.server_port = server_port
        self.rtt = rtt
        self.connections = 0
        self._requests = self._up = self._down = 0

    def take(self):
        """The requests, bytes sent and bytes received since the last call."""
        traffic = Traffic(self._requests, self._up, self._down)
        self._requests = self._up = self._down = 0
        return traffic

    def __enter__(self):
        ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(ready)), daemon=True)
        self._thread.start()
        ready.wait()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    async def _serve(self, ready):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        server = await asyncio.start_server(self._connect, "127.0.0.1", 0, limit=_BUFFER, ssl=self._tls)
        self.port = server.sockets[0].getsockname()[1]
        ready.set()
        await self._stop.wait()
        server.close()

    async def _connect(self, client_in, client_out):
        self.connections += 1
        with closing(client_out), suppress(OSError, asyncio.CancelledError):
            await asyncio.sleep(self.rtt)
            server_in, server_out = await asyncio.open_connection("127.0.0.1", self.server_port, limit=_BUFFER)
            with closing(server_out):
                await asyncio.gather(
                    self._relay(client_in, server_out, self._count_up),
                    self._relay(server_in, client_out, self._count_down),
                )

    def _count_up(self, data):
        self._up += len(data)
        self._requests += bool(_REQUEST_LINE.match(data))

    def _count_down(self, data):
        self._down += len(data)

    async def _relay(self, source, sink, count):
        in_flight = asyncio.Queue(64)

        async def receive():
            while data := await source.read(_BUFFER):
                count(data)
                await in_flight.put((time.monotonic() + self.rtt / 2, data))
            await in_flight.put(None)

        async def deliver():
            while packet := await in_flight.get():
                arrival, data = packet
                await asyncio.sleep(arrival - time.monotonic())
                sink.write(data)
                await sink.drain()
            sink.write_eof() if sink.can_write_eof() else sink.close()

        await asyncio.gather(receive(), deliver())


class TlsMeter:
    """A plain server behind TLS, and that behind the round trip. Bytes are counted as they travel: encrypted."""

    def __init__(self, server_port, rtt, tls):
        self._inner = Meter(server_port, tls=tls)
        self._rtt = rtt

    def __enter__(self):
        self.outer = Meter(self._inner.__enter__().port, self._rtt).__enter__()
        self.port = self.outer.port
        return self

    def __exit__(self, *_):
        self.outer.__exit__()
        self._inner.__exit__()

    def take(self):
        return self.outer.take()._replace(requests=self._inner.take().requests)
