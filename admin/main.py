"""The `gitwal` command."""

import sys
from collections.abc import Callable
from itertools import chain
from typing import Annotated

import typer

import packchain
from packchain.errors import explain_os_error, show_warnings
from packchain.system import is_closed_pipe, raise_on_stop_signals, use_utf8

from .commands import (
    accounts,
    copies,
    doctor,
    files,
    history,
    maintenance,
    man,
    replicas,
    serve,
    settings,
    status,
    watch,
)
from .exits import exit_code
from .output import complain, drop_output, say
from .parsing import Command, Group

_TASKS: dict[str, tuple[Callable[..., None], ...]] = {
    "Start": (settings.init, copies.copy, settings.keygen, accounts.login, accounts.logout),
    "Look": (status.status, history.log, watch.watch, copies.remotes),
    "Read files without a clone": (files.ls, files.cat, files.archive, files.bundle),
    "Change refs and rules": (
        history.restore,
        history.delete_branch,
        settings.set_head,
        settings.protect,
        settings.unprotect,
        settings.quota,
        settings.retention,
    ),
    "Keep it safe": (maintenance.compact, maintenance.gc, doctor.doctor, replicas.replicate, replicas.promote),
    "Serve over HTTP": (serve.serve, serve.token),
    "Learn more": (man.man,),
}

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # They would show local variables, keys among them.
    context_settings={"help_option_names": ["-h", "--help"]},
)
Group.tasks = {task: [command.__name__.replace("_", "-") for command in listed] for task, listed in _TASKS.items()}
for _command in chain(*_TASKS.values()):
    app.command(cls=Command)(_command)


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
    use_utf8()
    show_warnings(say)
    raise_on_stop_signals()
    try:
        try:
            with packchain.one_login():
                app(prog_name="gitwal")
        finally:
            sys.stdout.flush()
    except OSError as error:
        drop_output()
        if not is_closed_pipe(error):
            complain(problem := explain_os_error(error))
            sys.exit(exit_code(problem))
