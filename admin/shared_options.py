"""`--quiet` and `--verbose`, which are taken both before and after the name of any command."""

from functools import cache
from typing import Annotated, Any

import typer

from packchain.trace import trace_if_asked

from .output import mode, say


def _set_quiet(given: bool) -> None:
    if given:
        mode.quiet = True


def _set_verbose(given: bool) -> None:
    if given:
        trace_if_asked(say, verbose=True)


_QUIET = typer.Option(
    "-q", "--quiet", callback=_set_quiet, expose_value=False, help="Print only warnings, errors and what was asked for."
)
_VERBOSE = typer.Option(
    "-v", "--verbose", callback=_set_verbose, expose_value=False, help="Show requests, and where settings came from."
)


@cache
def shared_options() -> list[Any]:
    """Return the options as Typer's parameter objects.

    They are taken from a command that never runs, because their constructor differs between Typer's releases.
    """
    template = typer.Typer(add_completion=False)

    @template.command()
    def declare(quiet: Annotated[bool, _QUIET] = False, verbose: Annotated[bool, _VERBOSE] = False) -> None:
        pass

    return list(typer.main.get_command(template).params)
