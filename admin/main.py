"""The `gitwal` command."""

import inspect
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

import packchain
from packchain.errors import explain_os_error, show_warnings
from packchain.system import raise_on_stop_signals, restart_in_utf8

from .commands import accounts, copies, doctor, files, history, maintenance, serve, settings, status, watch
from .exits import exit_code
from .output import complain, say

_COMMANDS: tuple[Callable[..., None], ...] = (
    settings.init,
    status.status,
    maintenance.gc,
    maintenance.compact,
    doctor.doctor,
    history.log,
    history.restore,
    history.delete_branch,
    settings.protect,
    settings.unprotect,
    settings.set_head,
    settings.quota,
    settings.retention,
    files.cat,
    files.ls,
    files.archive,
    files.bundle,
    settings.keygen,
    copies.replicate,
    copies.promote,
    copies.copy,
    copies.remotes,
    watch.watch,
    serve.serve,
    serve.token,
    accounts.login,
    accounts.logout,
)

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # They would show local variables, keys among them.
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in _COMMANDS:
    # The mark keeps the lines of the examples from being reflowed.
    app.command(help=(inspect.getdoc(_command) or "").replace("Examples:", "\b\nExamples:"))(_command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib import metadata  # A sixth of the start-up time.

        print(f"gitwal {metadata.version('gitwal')}")
        raise typer.Exit


@app.callback()
def _gitwal(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Look after a git remote that needs no server.

    \b
    Examples:
      git push gitwal::/shared/project main
      gitwal status /shared/project
      gitwal compact --with-gc /shared/project
    """


def main() -> None:
    restart_in_utf8()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    show_warnings(say)
    raise_on_stop_signals()
    try:
        try:
            with packchain.one_login():
                app(prog_name="gitwal")
        finally:
            sys.stdout.flush()
    except OSError as error:
        # What cannot be written must not be tried again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            complain(problem := explain_os_error(error))
            sys.exit(exit_code(problem))
