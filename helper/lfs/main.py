"""`git-lfs-gitwal`: a standalone transfer agent.

Git-lfs starts eight, one after the other, even for one file. So each only relays to a *hub* that they share: one
process that loads the engine, signs in once, commits their files together, and ends when the last of them does.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import IO

from gitwal_helper.lifecycle import run_and_exit
from packchain.errors import StoreError

from .rendezvous import join_hub, read_lines

# Messages are told apart by how they start, since importing `json` would slow each of the eight starts.
_INIT = b'{"event":"init"'
_TERMINATE = b'{"event":"terminate"'
_PROGRESS = b'{"event": "progress"'


def main() -> None:
    run_and_exit(_serve)


def _serve() -> None:
    requests = read_lines(sys.stdin.buffer)
    first = next(requests, b"")
    hub = None
    if first.startswith(_INIT):
        with suppress(OSError):
            hub = join_hub(first)
    if hub:
        _relay(requests, sys.stdout.buffer, hub)
    else:
        _work_alone(chain([first], requests), sys.stdout.buffer)


def _relay(requests: Iterator[bytes], replies: IO[bytes], hub: IO[bytes]) -> None:
    """Pass each request to the hub, and its replies back. A transfer's last reply is the first that is not progress."""
    _send(replies, b"{}\n")  # This accepts `init`. What is wrong, if anything, each transfer will tell.
    for request in requests:
        if request.startswith(_TERMINATE):
            return
        _send(hub, request)
        while True:
            reply = hub.readline()
            if not reply:
                raise StoreError("the process that moves LFS files has stopped; try again")
            _send(replies, reply)
            if not reply.startswith(_PROGRESS):
                break


def _work_alone(requests: Iterator[bytes], replies: IO[bytes]) -> None:
    """Do the transfers in this process, where there can be no hub."""
    from .agent import Agent, serve

    with Agent() as agent:
        serve(requests, replies, agent)


def _send(stream: IO[bytes], line: bytes) -> None:
    stream.write(line)
    stream.flush()
