"""Telling what is asked of the store, and where each setting came from. No secret is ever told."""

import os
from collections.abc import Callable
from contextlib import suppress

from .text import is_true, printable

_listeners: list[Callable[[str], None]] = []
_told: set[str] = set()


def is_tracing() -> bool:
    return bool(_listeners)


def trace(message: str) -> None:
    for listener in _listeners:
        listener(f"trace: {printable(message)}")


def trace_once(message: str) -> None:
    if _listeners and message not in _told:
        _told.add(message)
        trace(message)


def trace_if_asked(say: Callable[[str], None], *, verbose: bool = False) -> None:
    """For a program. As with `GIT_TRACE`, an absolute path names a file to append to."""
    asked = os.environ.get("GITWAL_TRACE", "")

    def append(line: str) -> None:
        with suppress(OSError), open(asked, "a", encoding="utf-8") as file:
            file.write(line + "\n")

    if verbose or is_true(asked):
        _listeners[:] = [append if os.path.isabs(asked) and not verbose else say]
