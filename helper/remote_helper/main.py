"""`git-remote-gitwal`, which git starts for every `gitwal::` and `gitwal://` URL."""

import gc
import sys

from gitwal_helper.lifecycle import run_and_exit
from packchain.errors import InvalidInput


def main() -> None:
    # Start-up allocates much and frees little; collecting it as often as usual costs milliseconds.
    gc.set_threshold(100_000)
    run_and_exit(_serve)


def _serve() -> None:
    if len(sys.argv) not in (2, 3) or sys.argv[1] in ("-h", "--help"):
        raise InvalidInput("git starts this program for a gitwal:: URL; for the commands, run `gitwal --help`")
    # Imported only now, so that a Ctrl-C during these imports ends the program quietly.
    from .connection import Connection
    from .conversation import Conversation

    # Git passes the remote as the user typed it, and then its URL without `gitwal::`.
    remote = Connection(name=sys.argv[1], url=sys.argv[-1])
    try:
        Conversation(remote, sys.stdin.buffer, sys.stdout.buffer).run()
    finally:
        remote.close()
