"""Finds the helper to run, and builds its command line."""

import os
import shutil
import subprocess
from collections.abc import Sequence

from packchain import system
from packchain.errors import InvalidInput

_OWN_SCHEME = "proxy://"


def helper_command(name: str, argv: Sequence[str]) -> list[str]:
    """The command git would have run had the URL said `name` where it says `proxy`."""
    own_path, *arguments = argv
    program = _find_program(f"git-remote-{name}")
    is_this_program = program is not None and os.path.exists(own_path) and os.path.samefile(program, own_path)
    if name == "proxy" or is_this_program:
        raise InvalidInput(
            f"GIT_PROXY_HELPER is '{name}', which is the proxy itself; "
            "set it to the helper to run, such as https or gitwal"
        )
    if program is None:
        raise InvalidInput(
            f"there is no executable git-remote-{name} in `git --exec-path` or on PATH; "
            "install it or correct GIT_PROXY_HELPER"
        )
    # The first argument is the URL too when the remote has no name.
    return [program, *(_with_scheme(name, argument) for argument in arguments)]


def _with_scheme(name: str, argument: str) -> str:
    if argument.startswith(_OWN_SCHEME):
        return f"{name}://{argument.removeprefix(_OWN_SCHEME)}"
    return argument


def _find_program(name: str) -> str | None:
    """Look for a program as git does: among its own first, then on PATH."""
    exec_path = _git_exec_path()
    if exec_path:
        program = shutil.which(name, path=exec_path)
        if program:
            return program
    return system.find_program(name)


def _git_exec_path() -> str | None:
    try:
        answer = subprocess.run([system.program("git"), "--exec-path"], stdin=subprocess.DEVNULL, capture_output=True)
    except OSError:
        return None  # Run by hand without git, PATH may still hold the helper.
    return os.fsdecode(answer.stdout.removesuffix(b"\n"))
