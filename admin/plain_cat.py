"""The work of `gitwal cat`, and a short cut to it for a command line without options.

Loading Typer and declaring every command takes about as long as reading a file over a network.
"""

import sys
from collections.abc import Sequence

import packchain
from packchain.api.clone import names_a_remote
from packchain.text import printable

from .output import explaining
from .remote_argument import left_out_remote


def plain_cat_arguments(words: Sequence[str]) -> tuple[str, str] | None:
    """Return REMOTE and REV:PATH if the words are `cat` and only those. Anything else is left to the parser."""
    if any(word.startswith("-") for word in words):
        return None
    with explaining():
        match words:
            case ["cat", remote, file] if names_a_remote(remote, over_ssh=False):
                return remote, file
            case ["cat", file]:
                default = left_out_remote([file], required=2, most=2)
                return (default, file) if default else None
    return None


def print_file(remote: str, file: str, *, pointers: bool = False) -> None:
    """Write the file that `REV:PATH` names to standard output."""
    rev, colon, path = file.partition(":")
    with explaining():
        if not colon:
            raise packchain.InvalidInput(f"'{printable(file)}' names no revision; write it like main:README.md")
        with packchain.open_remote(remote) as opened:
            sys.stdout.buffer.writelines(opened.stream_blob(rev or "HEAD", path, lfs=not pointers))
