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

_LOOKS = 5
# The socket option, and where its answer holds the 64-bit counts of bytes sent and received.
_COUNTERS = {"linux": (11, 120, 128), "darwin": (0x106, 64, 88)}


class Stalled(Exception):
    """The call was abandoned. It may still finish in the background."""


def watch(call: Callable[[], Result], stall_seconds: float) -> Result:
    """Run `call` for as long as bytes move on any connection of this process.

    Waiting here and not inside obstore also lets Ctrl-C through at once.
    """
    finished = threading.Event()

    def run() -> Result:
        try:
            return call()
        finally:
            finished.set()

    task = Task(run)
    before, quiet_looks = None, 0
    # Looks are counted, not seconds, so that a suspended laptop does not wake up to a timeout.
    while not finished.wait(stall_seconds / _LOOKS):
        now = _bytes_moved()
        quiet_looks = quiet_looks + 1 if before in (None, now) else 0
        before = now
        # Where the kernel counts nothing, as on Windows, slow looks like stalled, and only obstore's hour applies.
        if quiet_looks >= _LOOKS and any(now.values()):
            raise Stalled
    return task.result()


def _bytes_moved() -> dict[int, int]:
    moved = {}
    with suppress(OSError):
        for descriptor in map(int, os.listdir("/dev/fd") if sys.platform in _COUNTERS else ()):
            with suppress(OSError):
                if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                    moved[descriptor] = _count(descriptor)
    return moved


def _count(descriptor: int) -> int:
    import socket

    option, *offsets = _COUNTERS[sys.platform]
    borrowed = socket.socket(fileno=descriptor)
    try:
        info = borrowed.getsockopt(socket.IPPROTO_TCP, option, 256)
    finally:
        borrowed.detach()
    return sum(int.from_bytes(info[offset : offset + 8], sys.byteorder) for offset in offsets)
