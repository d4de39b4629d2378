"""The start and the end of each program that git runs: an expected failure is one sentence, and clean-ups run."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from packchain.errors import GitwalError, explain_os_error, show_warnings
from packchain.system import Stopped, raise_on_closed_pipes, raise_on_stop_signals, use_utf8
from packchain.trace import trace_if_asked

FAILURE = 1


def say(message: str) -> None:
    """Print a line on stderr. It goes in one write, since git and other helpers share the stream."""
    with suppress(OSError):
        sys.stderr.write(message + "\n")
        sys.stderr.flush()


def run_and_exit(program: Callable[[], None]) -> NoReturn:
    """Set up the streams and signals, run the program, and end the process with its status."""
    use_utf8()
    raise_on_closed_pipes()
    raise_on_stop_signals()
    show_warnings(say)
    trace_if_asked(say)
    status = 0
    try:
        program()
    except BrokenPipeError:
        pass  # Git has closed the pipe, so it wants no more answers.
    except GitwalError as error:
        say(f"gitwal: {error}")
        status = FAILURE
    except OSError as error:
        say(f"gitwal: {explain_os_error(error)}")
        status = FAILURE
    except Stopped as stopped:
        status = 128 + stopped.number
    # Git waits for this process, so the interpreter's slow shutdown is skipped.
    os._exit(status)
