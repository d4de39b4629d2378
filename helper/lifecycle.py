"""How a program that git starts ends: with one sentence for an expected failure, and no litter."""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from packchain.errors import GitwalError, explain_os_error, show_warnings

FAILURE = 1
_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class _Stopped(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number


def say(message: str) -> None:
    """In one write, since git and other helpers share the stream."""
    with suppress(OSError):
        sys.stderr.write(message + "\n")
        sys.stderr.flush()


def run_and_exit(program: Callable[[], None]) -> NoReturn:
    for number in _STOPPING:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    show_warnings(say)
    status = 0
    try:
        program()
    except BrokenPipeError:
        pass  # Git has heard enough.
    except (GitwalError, OSError) as error:
        say(f"gitwal: {explain_os_error(error) if isinstance(error, OSError) else error}")
        status = FAILURE
    except _Stopped as stopped:
        status = 128 + stopped.number
    # Git waits for this process, so the interpreter's slow farewell is skipped.
    os._exit(status)


def _stop(number: int, _frame: object) -> None:
    # Git passes on the Ctrl-C that this process has had already, and that must not cut the clean-up short.
    for other in _STOPPING:
        signal.signal(other, lambda *_: None)
    raise _Stopped(number)
