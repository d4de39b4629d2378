"""Tracing of store requests and of where each setting came from. Callers must keep secrets out of it."""

import os
from collections.abc import Callable
from contextlib import suppress

from .text import is_true, printable

_listeners: list[Callable[[str], None]] = []
_traced_once: set[str] = set()


def is_tracing() -> bool:
    return bool(_listeners)


def trace(message: str) -> None:
    """Write one line of trace, if tracing is on."""
    for listener in _listeners:
        listener(f"trace: {printable(message)}")


def trace_once(message: str) -> None:
    """Like `trace`, but skip a message that this process has traced before."""
    if _listeners and message not in _traced_once:
        _traced_once.add(message)
        trace(message)


def trace_if_asked(say: Callable[[str], None], *, verbose: bool = False) -> None:
    """Turn tracing on if `verbose` or `GITWAL_TRACE` asks for it. A program calls this as it starts.

    The lines go to `say`. As with `GIT_TRACE`, an absolute path in the variable names a file to append to instead.
    """
    setting = os.environ.get("GITWAL_TRACE", "")

    def append(line: str) -> None:
        with suppress(OSError), open(setting, "a", encoding="utf-8") as file:
            file.write(line + "\n")

    if os.path.isabs(setting) and not verbose:
        _listeners[:] = [append]
    elif verbose or is_true(setting):
        _listeners[:] = [say]
