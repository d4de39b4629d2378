"""`git-lfs-gitwal`: a standalone transfer agent.

Git-lfs starts eight, one after the other, even for one file. So each only relays to a *hub* that they share: one
process that loads the engine, signs in once, commits their files together, and ends when the last of them does.
"""

import sys
from contextlib import suppress

from gitwal_helper.lifecycle import run_and_exit
from packchain.errors import StoreError

from .rendezvous import MAX_LINE_BYTES, join_hub


def main() -> None:
    run_and_exit(_relay)


def _relay() -> None:
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    line = requests.readline(MAX_LINE_BYTES)
    hub = None
    with suppress(OSError):
        hub = join_hub(line) if line.startswith(b'{"event":"init"') else None
    if hub is None:
        from itertools import chain

        from .agent import Agent, serve

        with Agent() as agent:
            return serve(chain([line], iter(lambda: requests.readline(MAX_LINE_BYTES), b"")), replies, agent)
    replies.write(b"{}\n")  # What is wrong, if anything, each transfer will tell.
    replies.flush()
    while (line := requests.readline(MAX_LINE_BYTES)) and not line.startswith(b'{"event":"terminate"'):
        hub.write(line)
        hub.flush()
        while True:
            if not (answer := hub.readline()):
                raise StoreError("the process that moves LFS files has stopped; try again")
            replies.write(answer)
            replies.flush()
            if not answer.startswith(b'{"event": "progress"'):
                break
    return None
