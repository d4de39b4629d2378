"""How the agents of one git-lfs command find their hub, or start it.

A private file holds the hub's address: its loopback port, and two passwords, one for each side to prove itself with.
"""

import os
import socket
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from packchain.system import IS_WINDOWS, NO_FOLLOW, job_id, user_id, wait_for_lock

MAX_LINE_BYTES = 1 << 17
_TIMEOUT_SECONDS = 20


def read_lines(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield each line as it comes. One that is beyond the limit comes in parts, which are no valid messages."""
    return iter(lambda: stream.readline(MAX_LINE_BYTES), b"")


def join_hub(init: bytes) -> IO[bytes] | None:
    """Connect to the hub, starting it if need be, and send it the `init` message. None if there can be no hub."""
    path = _address_file(init)
    with open(os.open(path, os.O_RDWR | os.O_CREAT | NO_FOLLOW, 0o600), "r+b", buffering=0) as file:
        if not _is_private(file.fileno()) or not wait_for_lock(file.fileno(), _TIMEOUT_SECONDS):
            return None
        with suppress(OSError, ValueError):  # The file is new, or its hub has ended.
            return _connect(file.read(), init)
        address = _start_hub(path)
        file.seek(0)
        file.write(address)
        file.truncate()
        with suppress(ValueError):
            return _connect(address, init)
    return None


def _address_file(init: bytes) -> str:
    """A path that only agents that would act alike share: the same job, request, working directory and credentials."""
    identity = repr((init, os.getcwd(), sorted(os.environ.items()))).encode(errors="backslashreplace")
    name = f"gitwal-lfs-{user_id()}-{job_id()}-{zlib.crc32(identity):08x}{zlib.adler32(identity):08x}"
    folder = os.environ.get("TEMP" if IS_WINDOWS else "TMPDIR") or "/tmp"
    return os.path.join(folder, name)


def _is_private(descriptor: int) -> bool:
    """Whether only this user can read the file. Another could have put it in a shared temporary folder."""
    status = os.fstat(descriptor)
    is_open_to_others = bool(status.st_mode & 0o077) and not IS_WINDOWS
    return status.st_uid == user_id() and status.st_nlink == 1 and not is_open_to_others


def _connect(address: bytes, init: bytes) -> IO[bytes]:
    """Exchange passwords with the hub. Raises `ValueError` if the address is not whole, or is not a hub's."""
    port, agent_password, hub_password = address.split()
    with socket.socket() as connection:
        connection.settimeout(_TIMEOUT_SECONDS)
        connection.connect(("127.0.0.1", int(port)))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(agent_password + b"\n" + init)
        hub = connection.makefile("rwb")  # This keeps the socket open.
        if hub.readline(len(hub_password) + 1) != hub_password + b"\n":
            raise ValueError("another program has the port")
        connection.settimeout(None)
    return hub  # type: ignore[return-value]


def _start_hub(path: str) -> bytes:
    """Start a hub, which will remove the file at `path` when it ends. Returns its address."""
    import subprocess

    # Git-lfs waits for its agents' pipes to close, so the hub gets none of them.
    command = [sys.executable, "-P", "-X", "utf8", "-m", "gitwal_helper.lfs.hub", path]
    hub = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert hub.stdout
    return hub.stdout.readline()
