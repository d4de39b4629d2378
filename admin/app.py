"""The parser of the `gitwal` command, with every subcommand."""

from typing import Annotated

import typer

import packchain

from .parsing import Command, Group
from .registry import commands_by_section, load_commands

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # They would show local variables, keys among them.
    context_settings={"help_option_names": ["-h", "--help"]},
)
load_commands()
for _declared in commands_by_section().values():
    for _declaration in _declared:
        app.command(_declaration.name, cls=Command)(_declaration.function)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gitwal {packchain.__version__}")
        raise typer.Exit


@app.callback()
def _gitwal(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Look after a git remote that needs no server.

    In a clone, REMOTE can be left out. `gitwal help COMMAND` tells more.

    Examples:
      git push gitwal::/shared/project main
      gitwal status /shared/project
      gitwal cat main:README.md
    """
