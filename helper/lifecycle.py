"""How a program that git starts ends: with one sentence for an expected failure, and no litter."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from packchain.errors import GitwalError, explain_os_error, show_warnings
from packchain.system import Stopped, ignoring_closed_pipe, raise_on_stop_signals, use_utf8
from packchain.trace import trace_if_asked

FAILURE = 1


def say(message: str) -> None:
    """In one write, since git and other helpers share the stream."""
    with suppress(OSError):
        sys.stderr.write(message + "\n")
        sys.stderr.flush()


def run_and_exit(program: Callable[[], None]) -> NoReturn:
    use_utf8()
    raise_on_stop_signals()
    show_warnings(say)
    trace_if_asked(say)
    status = 0
    try:
        with ignoring_closed_pipe():  # Git has heard enough.
            program()
    except (GitwalError, OSError) as error:
        say(f"gitwal: {explain_os_error(error) if isinstance(error, OSError) else error}")
        status = FAILURE
    except Stopped as stopped:
        status = 128 + stopped.number
    # Git waits for this process, so the interpreter's slow farewell is skipped.
    os._exit(status)
