"""Unbuffered reads and writes that wait even if another process made the descriptor non-blocking."""

import os

from packchain.system import wait_until_ready

STDIN, STDOUT, STDERR = 0, 1, 2
_CHUNK_SIZE = 1 << 16


def read_some(descriptor: int) -> bytes:
    """Wait for some bytes, and return those that have arrived. Returns none at the end of the stream."""
    while True:
        try:
            return os.read(descriptor, _CHUNK_SIZE)
        except BlockingIOError:
            wait_until_ready(descriptor)
        except OSError:
            return b""  # A reset socket or a closed terminal has ended too.


def write_all(descriptor: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        try:
            written = os.write(descriptor, rest)
            rest = rest[written:]
        except BlockingIOError:
            wait_until_ready(descriptor, writing=True)


def hang_up(descriptor: int) -> None:
    """Close a standard stream but keep its number taken, so that no later file inherits it."""
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, descriptor)
    os.close(null)
