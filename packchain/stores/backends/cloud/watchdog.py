"""Tells a stalled request from a slow one.

Obstore cannot: its read timeout runs from the start of a request to the head of the reply, and so cuts off an
upload that is still flowing. It reports no progress either. The kernel does, for each of our TCP connections.
"""

import os
import stat
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from packchain.tasks import Task

Result = TypeVar("Result")

# The counters are polled this often within one stall limit.
_POLLS = 5
# For each system: the socket option that gives a connection's statistics (TCP_INFO on Linux, TCP_CONNECTION_INFO
# on macOS), and the offsets in its answer of the 64-bit counts of bytes sent and received.
_COUNTERS = {"linux": (11, 120, 128), "darwin": (0x106, 64, 88)}
_MAX_STATISTICS_BYTES = 256


class Stalled(Exception):
    """No bytes moved for the whole stall limit, so the call was abandoned. It may still finish in the background."""


def watch(call: Callable[[], Result], stall_seconds: float) -> Result:
    """Run `call` for as long as bytes move on any connection of this process, or raise `Stalled`.

    Waiting here and not inside obstore also lets Ctrl-C through at once.
    """
    finished = threading.Event()

    def run() -> Result:
        try:
            return call()
        finally:
            finished.set()

    task = Task(run)
    previous_counts = None
    # Polls are counted, not seconds, so that a suspended laptop does not wake up to a timeout.
    idle_polls = 0
    while not finished.wait(stall_seconds / _POLLS):
        counts = _byte_counts()
        if previous_counts is None or counts == previous_counts:
            idle_polls += 1
        else:
            idle_polls = 0
        previous_counts = counts
        # Where the kernel counts nothing, as on Windows, slow looks like stalled. Only obstore's timeout applies there.
        if idle_polls >= _POLLS and any(counts.values()):
            raise Stalled
    return task.result()


def _byte_counts() -> dict[int, int]:
    """The bytes moved so far on each TCP connection of this process, by descriptor. Empty where that is unknown."""
    if sys.platform not in _COUNTERS:
        return {}
    try:
        descriptors = [int(name) for name in os.listdir("/dev/fd")]
    except OSError:
        return {}
    counts = {}
    for descriptor in descriptors:
        with suppress(OSError):  # It has been closed since, or is no TCP socket.
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                counts[descriptor] = _bytes_moved(descriptor)
    return counts


def _bytes_moved(descriptor: int) -> int:
    import socket

    option, *offsets = _COUNTERS[sys.platform]
    borrowed = socket.socket(fileno=descriptor)
    try:
        statistics = borrowed.getsockopt(socket.IPPROTO_TCP, option, _MAX_STATISTICS_BYTES)
    finally:
        borrowed.detach()  # Or the descriptor would be closed under its owner.
    return sum(int.from_bytes(statistics[offset : offset + 8], sys.byteorder) for offset in offsets)
