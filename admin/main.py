"""The start and the end of the `gitwal` command."""

import gc
import os
import sys
from typing import NoReturn

import packchain
from packchain.errors import explain_os_error, show_warnings
from packchain.system import fill_closed_streams, raise_on_closed_pipes, raise_on_stop_signals, use_utf8
from packchain.trace import trace_if_asked

from .exits import INTERRUPTED, exit_code
from .output import complain, drop_output, say
from .plain_cat import plain_cat_arguments, print_file


def main() -> None:
    """Run the command. Commands explain their own failures; an `OSError` that escapes is explained here."""
    use_utf8()
    fill_closed_streams()
    raise_on_closed_pipes()
    show_warnings(say)
    trace_if_asked(say)
    raise_on_stop_signals()
    try:
        try:
            _run()
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except OSError as error:
        drop_output()
        if not isinstance(error, BrokenPipeError):
            problem = explain_os_error(error)
            complain(problem)
            sys.exit(exit_code(problem))
    finally:
        # Python's shutdown would search all objects for cycles several times, which takes longer than many commands.
        gc.freeze()


def _print_file_and_exit(remote: str, file: str) -> NoReturn:
    """Python's collections during start-up, and its shutdown, would take a tenth of the command's time."""
    gc.set_threshold(100_000)
    print_file(remote, file)
    sys.stdout.flush()
    os._exit(0)


def _run() -> None:
    arguments = plain_cat_arguments(sys.argv[1:])
    if arguments:
        _print_file_and_exit(*arguments)
    from .app import app

    with packchain.one_login():
        app(prog_name="gitwal")
