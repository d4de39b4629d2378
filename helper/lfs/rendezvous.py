"""How the agents of one git-lfs command find their hub, or start it.

A private file holds the hub's loopback port and two passwords, one for each side to prove itself with.
"""

import os
import socket
import sys
import time
import zlib
from contextlib import suppress
from typing import IO

from packchain.system import IS_WINDOWS, NO_FOLLOW, job_id, try_lock, user_id

MAX_LINE_BYTES = 1 << 17
_PATIENCE_SECONDS = 20


def join_hub(init: bytes) -> IO[bytes] | None:
    """A connection to a hub that has been sent `init`. None if there can be none."""
    # Only agents that would act alike may share: the same request, place and credentials.
    identity = repr((init, os.getcwd(), sorted(os.environ.items()))).encode(errors="backslashreplace")
    name = f"gitwal-lfs-{user_id()}-{job_id()}-{zlib.crc32(identity):08x}{zlib.adler32(identity):08x}"
    path = os.path.join(os.environ.get("TEMP" if IS_WINDOWS else "TMPDIR") or "/tmp", name)
    with open(os.open(path, os.O_RDWR | os.O_CREAT | NO_FOLLOW, 0o600), "r+b", buffering=0) as file:
        status = os.fstat(file.fileno())
        if status.st_uid != user_id() or (status.st_mode & 0o077 and not IS_WINDOWS) or status.st_nlink != 1:
            return None
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not try_lock(file.fileno()):
            if time.monotonic() > deadline:
                return None
            time.sleep(0.005)
        with suppress(OSError, ValueError):
            return _connect(file.read(), init)
        address = _start_hub(path)
        file.seek(0)
        file.truncate(file.write(address))
        with suppress(ValueError):
            return _connect(address, init)
    return None


def _connect(address: bytes, init: bytes) -> IO[bytes]:
    port, ours, theirs = address.split()
    with socket.socket() as connection:
        connection.settimeout(_PATIENCE_SECONDS)
        connection.connect(("127.0.0.1", int(port)))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(ours + b"\n" + init)
        hub = connection.makefile("rwb")
        if hub.readline(len(theirs) + 1) != theirs + b"\n":
            raise ValueError
        connection.settimeout(None)
    return hub  # type: ignore[return-value]


def _start_hub(path: str) -> bytes:
    import subprocess

    # Git-lfs waits for its agents' pipes to close, so the hub gets none of them.
    command = [sys.executable, "-P", "-X", "utf8", "-m", "gitwal_helper.lfs.hub", path]
    hub = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert hub.stdout
    return hub.stdout.readline()
