"""The `gitwal` command."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

import packchain
from packchain.errors import explain_os_error, show_warnings
from packchain.system import raise_on_closed_pipes, raise_on_stop_signals, use_utf8
from packchain.trace import trace_if_asked

from .commands import accounts, copies, doctor, files, history, maintenance, replicas, serve, watch
from .exits import exit_code
from .output import complain, drop_output, say
from .parsing import Command, Group
from .registry import Section, command, commands_by_section, declarations, load_commands

load_commands()

# These do not carry the `command` decorator yet.
_UNDECLARED: tuple[tuple[Callable[..., None], Section, int], ...] = (
    (copies.copy, Section.START, 20),
    (accounts.login, Section.START, 40),
    (accounts.logout, Section.START, 50),
    (history.log, Section.LOOK, 20),
    (watch.watch, Section.LOOK, 30),
    (copies.remotes, Section.LOOK, 40),
    (files.ls, Section.READ_FILES, 10),
    (files.cat, Section.READ_FILES, 20),
    (files.archive, Section.READ_FILES, 30),
    (files.bundle, Section.READ_FILES, 40),
    (maintenance.compact, Section.KEEP_SAFE, 10),
    (maintenance.gc, Section.KEEP_SAFE, 20),
    (doctor.doctor, Section.KEEP_SAFE, 30),
    (replicas.replicate, Section.KEEP_SAFE, 40),
    (replicas.promote, Section.KEEP_SAFE, 50),
    (serve.serve, Section.SERVE, 10),
    (serve.token, Section.SERVE, 20),
)
for _function, _section, _order in _UNDECLARED:
    if _function.__name__.replace("_", "-") not in declarations:
        _prints = _section is Section.LOOK or _function is files.ls
        command(_section, order=_order, prints_when_quiet=_prints)(_function)

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # They would show local variables, keys among them.
    context_settings={"help_option_names": ["-h", "--help"]},
)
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


def main() -> None:
    """Run the command. Commands explain their own failures; an `OSError` that escapes is explained here."""
    use_utf8()
    raise_on_closed_pipes()
    show_warnings(say)
    trace_if_asked(say)
    raise_on_stop_signals()
    try:
        try:
            with packchain.one_login():
                app(prog_name="gitwal")
        finally:
            sys.stdout.flush()
    except OSError as error:
        drop_output()
        if not isinstance(error, BrokenPipeError):
            problem = explain_os_error(error)
            complain(problem)
            sys.exit(exit_code(problem))
