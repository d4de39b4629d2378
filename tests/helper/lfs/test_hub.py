"""Connections to the hub that do not authenticate are bounded, and do not keep the agents out."""

import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

from gitwal_helper.lfs.authentication import MAX_UNAUTHENTICATED

WAIT_SECONDS = 20


class RunningHub:
    def __init__(self, stack, folder, time_limit):
        script = (
            f"from gitwal_helper.lfs import authentication, hub; authentication.TIME_LIMIT_SECONDS = {time_limit};"
            "hub.Hub().run('address')"
        )
        command = [sys.executable, "-c", script]
        process = stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE))
        stack.callback(process.kill)
        self._stack = stack
        self._port, self.password, self._answer = process.stdout.readline().split()

    def connect(self):
        return self._stack.enter_context(socket.create_connection(("127.0.0.1", int(self._port)), WAIT_SECONDS))

    def admits(self, connection, password):
        connection.sendall(password + b'\n{"event":"init","operation":"download","remote":"origin"}\n')
        return received(connection) == self._answer + b"\n"


def received(connection):
    with suppress(ConnectionResetError):
        return connection.recv(100)
    return b""


@pytest.fixture
def start_hub(tmp_path):
    with ExitStack() as stack:
        yield lambda time_limit: RunningHub(stack, tmp_path, time_limit)


@pytest.mark.parametrize("sent", [0, 10])
def test_a_connection_without_the_whole_password_is_closed_in_time(start_hub, sent):
    hub = start_hub(time_limit=0.2)
    connection = hub.connect()

    connection.sendall(hub.password[:sent])

    assert received(connection) == b""


def test_idle_connections_are_capped_and_an_agent_still_gets_in(start_hub):
    hub = start_hub(time_limit=600)

    idle = [hub.connect() for _ in range(MAX_UNAUTHENTICATED + 30)]

    assert [received(connection) for connection in idle[:30]] == [b""] * 30
    assert not hub.admits(hub.connect(), hub.password[::-1])
    assert hub.admits(hub.connect(), hub.password)
