"""Asyncssh's SFTP client, speaking through the pipes of an ssh that it did not start.

Asyncssh has no public way to do that. So this module uses the class beneath its public client, and is the only one
that touches that class's private attributes.
"""

import asyncio
import errno
import os
import queue
import warnings
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar, cast

from packchain.stores.backends.network import stall_seconds
from packchain.stores.backends.private_api import require_private, unsupported_library
from packchain.stores.wrappers.retries import StoreStalled
from packchain.tasks import Task
from packchain.text import to_text

from .process import SshProcess

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # It warns of old ciphers, in its SSH half, which we do not use.
    try:
        from asyncssh import constants, logging, packet, sftp
        from asyncssh.sftp import SFTPClientHandler as Client
    except ImportError as error:
        raise unsupported_library("asyncssh", f"importing it failed ({error})") from None

__all__ = ["Channel", "Client", "constants", "expand_path", "sftp"]

Result = TypeVar("Result")

_SFTP_VERSION = 3
_READ_BYTES = 1 << 20
_KEPT_FIRST_BYTES = 1024
_CLOSE_SECONDS = 0.3
# A call has stalled once this many checks in a row find that no byte has arrived.
_STALL_CHECKS = 5
# The limit for silence is longer than a bucket's: the server answers nothing while a busy disk sits on an fsync.
_STALL_FACTOR = 3
_ERROR_CODES: dict[type[sftp.SFTPError], int] = {
    sftp.SFTPNoSuchFile: errno.ENOENT,
    sftp.SFTPNoSuchPath: errno.ENOENT,
    sftp.SFTPPermissionDenied: errno.EACCES,
    sftp.SFTPOpUnsupported: errno.ENOTSUP,
    sftp.SFTPBadMessage: errno.EINVAL,
}


class _Pipes(asyncio.StreamReader):
    """Ssh's stdin and stdout, posing as the reader, the writer and the SSH channel that asyncssh's client expects."""

    logger = logging.logger

    def __init__(self, ssh: SshProcess, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__(loop=loop)
        self.channel = self
        self.bytes_received = 0
        self.first_bytes = b""
        self._outgoing: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        # Threads move the bytes, since asyncio cannot wait on such pipes under Windows.
        self.sender = Task(self._send, ssh)
        Task(self._receive, ssh, loop)

    def write(self, data: bytes) -> None:
        self._outgoing.put(data)

    def get_extra_info(self, _name: str, default: object = None) -> object:
        return default

    def is_closing(self) -> bool:
        return False

    def close(self) -> None:
        """Have the sender close ssh's stdin once it has written all that is queued."""
        self._outgoing.put(b"")

    def _send(self, ssh: SshProcess) -> None:
        with suppress(OSError), ssh.stdin as pipe:
            while data := self._outgoing.get():
                pipe.write(data)
                if self._outgoing.empty():
                    pipe.flush()

    def _receive(self, ssh: SshProcess, loop: asyncio.AbstractEventLoop) -> None:
        # A loop that has been closed raises `RuntimeError`.
        with suppress(OSError, RuntimeError), ssh.stdout as pipe:
            while data := os.read(pipe.fileno(), _READ_BYTES):
                if self.bytes_received < _KEPT_FIRST_BYTES:
                    self.first_bytes += data[:_KEPT_FIRST_BYTES]
                self.bytes_received += len(data)
                loop.call_soon_threadsafe(self.feed_data, data)
            loop.call_soon_threadsafe(self.feed_eof)


class Channel:
    """One SFTP connection, run by an event loop on a thread of its own.

    Any thread may call, and no request waits for another's answer.
    """

    def __init__(self, ssh: SshProcess, name: str, *, is_reconnect: bool) -> None:
        """Wait until ssh has logged in and the server has answered. `name` is the remote's address, for messages."""
        self.is_open = True
        self._ssh = ssh
        self._name = name
        self._stall_seconds = stall_seconds() * _STALL_FACTOR
        self._loop = asyncio.new_event_loop()
        self._pipes = _Pipes(ssh, self._loop)
        self._background: set[asyncio.Task[object]] = set()
        Task(self._run_loop)
        try:
            self._client = _new_client(self._loop, self._pipes)
            # There is no time limit, as ssh may be asking for a passphrase.
            asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        except sftp.SFTPError:
            self._abandon()
            raise ssh.explain_failure(self._pipes.first_bytes, is_reconnect=is_reconnect) from None
        except Exception:
            self._abandon()
            ssh.kill()
            raise

    @property
    def can_sync(self) -> bool:
        """Whether the server has OpenSSH's `fsync` extension."""
        return self._client._supports_fsync

    def call(
        self, path: bytes, work: Callable[[Client], Coroutine[Any, Any, Result]], likely_errno: int = errno.EIO
    ) -> Result:
        """Run `work` on the event loop and wait for its result. A failure is an `OSError` that names `path`.

        SFTP has one code for most failures, so `likely_errno` says what that code most likely means for this work.
        """
        try:
            return self._wait_for(asyncio.run_coroutine_threadsafe(work(self._client), self._loop))
        except (sftp.SFTPConnectionLost, sftp.SFTPNoConnection):
            self.close()
            raise OSError(errno.ECONNRESET, "the connection was dropped") from None
        except sftp.SFTPError as error:
            code = _ERROR_CODES.get(type(error))
            if code is None:
                raise OSError(likely_errno, f"{os.strerror(likely_errno)}, most likely", to_text(path)) from None
            raise OSError(code, os.strerror(code), to_text(path)) from None

    def in_background(self, request: Coroutine[Any, Any, object]) -> None:
        """Send a request without waiting for it, and ignore its failure. Only code on the event loop may call this."""

        async def send() -> None:
            with suppress(sftp.SFTPError):
                await request

        # The loop keeps only a weak reference to a task.
        task = self._loop.create_task(send())
        self._background.add(task)
        task.add_done_callback(self._background.discard)

    def close(self) -> None:
        """Close ssh's stdin. Ssh then ends by itself, once it has sent the rest."""
        if self.is_open:
            self.is_open = False
            # The second turn of the loop lets background requests that were just made go out first.
            self._loop.call_soon_threadsafe(self._loop.call_soon, self._pipes.close)
            self._pipes.sender.wait(_CLOSE_SECONDS)

    def _wait_for(self, answer: Future[Result]) -> Result:
        """Wait for as long as bytes keep arriving. After a long silence, kill ssh and raise `StoreStalled`."""
        silent_checks = 0
        while silent_checks < _STALL_CHECKS:
            received_before = self._pipes.bytes_received
            try:
                return answer.result(self._stall_seconds / _STALL_CHECKS)
            except TimeoutError:
                if self._pipes.bytes_received == received_before:
                    silent_checks += 1
                else:
                    silent_checks = 0
        self.close()
        self._ssh.kill()
        raise StoreStalled(f"{self._name} has not answered for {self._stall_seconds:g} seconds; check the network")

    def _abandon(self) -> None:
        """Give up a connection that never started."""
        self.close()
        self._loop.call_soon_threadsafe(self._loop.stop)

    async def _start(self) -> None:
        await self._client.start()
        self.in_background(self._receive_answers())
        self.in_background(self._client.request_limits())

    async def _receive_answers(self) -> None:
        """Hand each answer to its request until the connection ends."""
        await self._client.recv_packets()
        self.is_open = False
        self._ssh.kill()
        # The loop runs a while longer, so that a thread that calls just now gets its error.
        self._loop.call_later(self._stall_seconds, self._loop.stop)

    def _run_loop(self) -> None:
        self._loop.run_forever()
        self._loop.close()


def _new_client(loop: asyncio.AbstractEventLoop, pipes: Any) -> Client:
    """Make asyncssh's client, or raise `StoreError` if this release of it has changed what we rely on."""
    try:
        client = Client(loop, "replace", pipes, pipes, _SFTP_VERSION)
    except TypeError:
        raise unsupported_library("asyncssh", "its `SFTPClientHandler` takes other arguments") from None
    require_private(client, "_supports_fsync", "start", "recv_packets", "request_limits", "limits", library="asyncssh")
    return client


async def expand_path(client: Client, path: bytes) -> bytes:
    """Have the server resolve `~user`. Asyncssh lacks this extension, which OpenSSH has had since 8.7."""
    extension = b"expand-path@openssh.com"
    require_private(client, "_return_types", "_make_request", library="asyncssh")
    client._return_types = {**client._return_types, extension: constants.FXP_NAME}
    names, _ = cast(Any, await client._make_request(extension, packet.String(path)))
    if len(names) != 1:
        raise sftp.SFTPBadMessage("expected one name")
    return bytes(names[0].filename)
