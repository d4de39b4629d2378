"""The process that does the work of all the agents of one git-lfs command."""

import os
import socket
import sys
import threading
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from gitwal_helper.lifecycle import run_and_exit
from packchain.tasks import Task

from .authentication import Authenticator
from .rendezvous import read_lines

if TYPE_CHECKING:
    from .agent import Agent

_FIRST_AGENT_SECONDS = 30


class Hub:
    """A server on loopback, with a thread for each agent that connects. All threads share one `Agent`."""

    def __init__(self) -> None:
        self._agent_password = os.urandom(16).hex().encode()
        self._hub_password = os.urandom(16).hex().encode()
        self._connected_agents = 0
        self._changed = threading.Condition()
        self._starting_agent: Task[Agent] | None = None

    def run(self, address_file: str) -> None:
        """Print the hub's address, serve until the last agent has left, and then remove the file."""
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
            os.write(1, b"%d %b %b\n" % (port, self._agent_password, self._hub_password))
            Task(self._accept, listener)
            try:
                with self._changed:
                    self._changed.wait_for(lambda: self._starting_agent, _FIRST_AGENT_SECONDS)
                    self._changed.wait_for(lambda: self._connected_agents == 0)
            finally:
                with suppress(OSError):
                    os.unlink(address_file)

    def _accept(self, listener: socket.socket) -> None:
        for connection in Authenticator(listener, self._agent_password).connections():
            Task(self._serve_agent, connection)

    def _serve_agent(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection, connection.makefile("rb") as stream, connection.makefile("wb") as replies:
            requests = read_lines(stream)
            init = next(requests, b"")
            with self._changed:
                self._connected_agents += 1
                if self._starting_agent is None:
                    self._starting_agent = Task(_start_agent, init)
                self._changed.notify()
            try:
                # Answer first, so that git-lfs starts its other agents while the engine loads.
                connection.sendall(self._hub_password + b"\n")
                agent = self._starting_agent.result()
                from .agent import serve

                serve(requests, replies, agent)
            finally:
                with self._changed:
                    self._connected_agents -= 1
                    self._changed.notify()


def _start_agent(init: bytes) -> "Agent":
    """Load the engine, and open the remote that the `init` message names."""
    from .agent import Agent, read_request

    agent = Agent()
    agent.start(read_request(init))
    return agent


if __name__ == "__main__":
    run_and_exit(partial(Hub().run, sys.argv[1]))
