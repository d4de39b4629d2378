"""Writes the log and the proxy's own errors. Nothing reaches the log or the terminal except through `sanitise`."""

import os
from contextlib import suppress

from packchain.errors import InvalidInput
from packchain.system import BINARY, NON_BLOCKING
from packchain.text import printable

from .descriptors import STDERR, write_all
from .masking import mask

MAX_ENTRY = 4096


def sanitise(text: str) -> str:
    """Make text safe to show: mask its credentials, cut it to `MAX_ENTRY`, and escape control characters."""
    # Masking comes first: a cut or an escape could hide what marks a secret as one.
    text = mask(text)
    if len(text) > MAX_ENTRY:
        text = f"{text[:MAX_ENTRY]} ({len(text) - MAX_ENTRY:,} more characters)"
    return printable(text)


def complain(message: str) -> None:
    """Tell the user of a problem, on stderr."""
    with suppress(OSError):  # With stderr gone there is nobody left to tell.
        write_all(STDERR, f"git-remote-proxy: {sanitise(message)}\n".encode())


class Log:
    """The log file, or stderr. Each entry is one append, since a git command may start several proxies on one file."""

    def __init__(self, path: str | None) -> None:
        self._descriptor: int | None = STDERR if path is None else _open(path)

    def write(self, label: str, text: str) -> None:
        """Append one entry. After a failure the log stays off, and the transfer goes on."""
        if self._descriptor is None:
            return
        try:
            write_all(self._descriptor, f"[{label}] {sanitise(text)}\n".encode())
        except OSError as error:
            self._descriptor = None
            complain(
                f"cannot write the log ({error.strerror}), so the transfer goes on without it; "
                "point GIT_PROXY_LOG elsewhere"
            )


def _open(path: str) -> int:
    try:
        # O_NONBLOCK makes a FIFO that nobody reads an error rather than a hang.
        return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | NON_BLOCKING | BINARY, 0o600)
    except OSError as error:
        raise InvalidInput(
            f"cannot open the log '{path}' ({error.strerror}); "
            "point GIT_PROXY_LOG at a writable file, or unset it to log to stderr"
        ) from error
