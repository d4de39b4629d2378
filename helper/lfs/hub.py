"""The process that does the work of all the agents of one git-lfs command."""

import os
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from gitwal_helper.lifecycle import run_and_exit
from packchain.tasks import Task

from .rendezvous import MAX_LINE_BYTES

if TYPE_CHECKING:
    from .agent import Agent

_FIRST_AGENT_SECONDS = 30


class Hub:
    def __init__(self) -> None:
        self._passwords = os.urandom(16).hex().encode(), os.urandom(16).hex().encode()
        self._agents = 0
        self._changed = threading.Condition()
        self._loading: Callable[[], Agent] | None = None

    def run(self, rendezvous: str) -> None:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            os.write(1, b"%d %b %b\n" % (listener.getsockname()[1], *self._passwords))
            Task(self._accept, listener)
            try:
                with self._changed:
                    self._changed.wait_for(lambda: self._agents, _FIRST_AGENT_SECONDS)
                    self._changed.wait_for(lambda: not self._agents)
            finally:
                with suppress(OSError):
                    os.unlink(rendezvous)

    def _accept(self, listener: socket.socket) -> None:
        while True:
            Task(self._attend, listener.accept()[0])

    def _attend(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection, connection.makefile("rb") as requests, connection.makefile("wb") as replies:
            if requests.readline(100) != self._passwords[0] + b"\n":
                return
            init = requests.readline(MAX_LINE_BYTES)
            with self._changed:
                self._agents += 1
                self._loading = self._loading or Task(_load, init).result
                self._changed.notify()
            try:
                connection.sendall(self._passwords[1] + b"\n")
                agent = self._loading()
                from .agent import serve

                serve(iter(partial(requests.readline, MAX_LINE_BYTES), b""), replies, agent)
            finally:
                with self._changed:
                    self._agents -= 1
                    self._changed.notify()


def _load(init: bytes) -> "Agent":
    """While git-lfs starts the other agents."""
    from .agent import Agent, read_request

    agent = Agent()
    agent.start(read_request(init))
    return agent


if __name__ == "__main__":
    run_and_exit(partial(Hub().run, sys.argv[1]))
