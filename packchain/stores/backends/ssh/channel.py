"""Asyncssh's SFTP client, speaking through the pipes of an ssh that it did not start."""

import asyncio
import errno
import os
import queue
import warnings
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar, cast

from packchain.stores.backends.network import stall_seconds
from packchain.stores.wrappers.retries import StoreStalled
from packchain.tasks import Task

from .login import Login

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # Of old ciphers, in the half of it that is not used.
    from asyncssh import constants, logging, sftp

__all__ = ["Channel", "Client", "constants", "sftp"]

Result = TypeVar("Result")
Client = sftp.SFTPClientHandler

_LOOKS = 5
# A busy disk can sit on an fsync, and the server answers nothing meanwhile.
_STALL_FACTOR = 3
_ERRORS = {
    sftp.SFTPNoSuchFile: errno.ENOENT,
    sftp.SFTPPermissionDenied: errno.EACCES,
    sftp.SFTPOpUnsupported: errno.ENOTSUP,
    sftp.SFTPBadMessage: errno.EINVAL,
}


class _Pipes(asyncio.StreamReader):
    """All that the client asks of an SSH channel."""

    logger = logging.logger

    def __init__(self, login: Login, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__(loop=loop)
        self.channel = self
        self.received = 0
        self._outgoing: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.write = self._outgoing.put
        # Threads, since asyncio cannot wait on such pipes under Windows.
        self.sender = Task(self._send, login)
        Task(self._receive, login, loop)

    def get_extra_info(self, _name: str, default: object = None) -> object:
        return default

    def is_closing(self) -> bool:
        return False

    def close(self) -> None:
        self._outgoing.put(b"")

    def _send(self, login: Login) -> None:
        with suppress(OSError), login.input as pipe:
            for packet in iter(self._outgoing.get, b""):
                pipe.write(packet)
                if self._outgoing.empty():
                    pipe.flush()

    def _receive(self, login: Login, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(OSError, RuntimeError), login.output as pipe:
            while data := os.read(pipe.fileno(), 1 << 20):
                self.received += len(data)
                loop.call_soon_threadsafe(self.feed_data, data)
            loop.call_soon_threadsafe(self.feed_eof)


class Channel:
    """One SFTP session. Any thread may call, and no request waits for another's answer."""

    def __init__(self, login: Login, name: str, *, worked_before: bool) -> None:
        self.is_open = True
        self._login = login
        self._name = name
        self._stall_seconds = stall_seconds() * _STALL_FACTOR
        self._loop = asyncio.new_event_loop()
        self._pipes = _Pipes(login, self._loop)
        self._client = Client(self._loop, "replace", cast(Any, self._pipes), cast(Any, self._pipes), 3)
        self._background: set[asyncio.Task[object]] = set()
        Task(self._run_loop)
        try:
            # With no limit, as ssh may be asking for a passphrase.
            asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        except sftp.SFTPError:
            self.close()
            self._loop.call_soon_threadsafe(self._loop.stop)
            raise login.refusal(worked_before=worked_before) from None

    @property
    def can_sync(self) -> bool:
        return self._client._supports_fsync

    def call(self, work: Callable[[Client], Coroutine[Any, Any, Result]], failure: int = errno.EIO) -> Result:
        """SFTP has one word for most failures, so `failure` is what that most likely means here."""
        answer = asyncio.run_coroutine_threadsafe(work(self._client), self._loop)
        heard, quiet_looks = self._pipes.received, 0
        while quiet_looks < _LOOKS:
            try:
                return answer.result(self._stall_seconds / _LOOKS)
            except TimeoutError:
                heard, quiet_looks = self._pipes.received, quiet_looks + 1 if heard == self._pipes.received else 0
            except (sftp.SFTPConnectionLost, sftp.SFTPNoConnection):
                self.close()
                raise OSError(errno.ECONNRESET, "the connection was dropped") from None
            except sftp.SFTPError as error:
                code = _ERRORS.get(cast(Any, type(error)), failure)
                raise OSError(code, os.strerror(code) + ", most likely" * (type(error) not in _ERRORS)) from None
        self.close()
        self._login.end()
        raise StoreStalled(f"{self._name} has not answered for {self._stall_seconds:g} seconds; check the network")

    def soon(self, request: Coroutine[Any, Any, object]) -> None:
        """From inside a call: send a request whose answer does not matter."""

        async def send() -> None:
            with suppress(sftp.SFTPError):
                await request

        self._background.add(task := self._loop.create_task(send()))
        task.add_done_callback(self._background.discard)

    def close(self) -> None:
        """Ssh ends by itself, once it has sent the rest."""
        if self.is_open:
            self.is_open = False
            self._loop.call_soon_threadsafe(self._loop.call_soon, self._pipes.close)
            self._pipes.sender.wait(0.3)

    async def _start(self) -> None:
        await self._client.start()
        self.soon(self._listen())
        self.soon(self._client.request_limits())

    async def _listen(self) -> None:
        await self._client.recv_packets()
        self.is_open = False
        self._login.end()
        # Late callers get their answer from the loop, too.
        self._loop.call_later(self._stall_seconds, self._loop.stop)

    def _run_loop(self) -> None:
        self._loop.run_forever()
        self._loop.close()
