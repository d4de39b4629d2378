"""The operator's hooks."""

import os
import shlex
import subprocess
from collections.abc import Sequence

from packchain.git.process import as_lines
from packchain.git.repository import Repository
from packchain.system import shell_command

from .git_settings import operator_environment

MAX_MESSAGE_BYTES = 1 << 20


def link_judges(hooks: str | None, workspace: Repository) -> str:
    """A folder with the hooks that git is to run: those that come before the swap."""
    folder = os.path.join(workspace.layout.folder, "hooks")
    os.mkdir(folder)
    for name in ("pre-receive", "update"):
        if path := _find(hooks, name):
            with open(os.open(os.path.join(folder, name), os.O_WRONLY | os.O_CREAT, 0o700), "wb") as link:
                link.write(os.fsencode(f'#!/bin/sh\n{_restore_config()}exec {shlex.quote(path)} "$@"\n'))
    return folder


def run_post_receive(hooks: str | None, workspace: Repository, lines: Sequence[str], options: Sequence[str]) -> bytes:
    """What it said. As in git, its failure changes nothing."""
    if not lines or not (path := _find(hooks, "post-receive")):
        return b""
    variables = {
        **operator_environment(),
        **{name: workspace.environment[name] for name in ("REMOTE_USER", "GITWAL_USER", "GITWAL_REMOTE")},
        **{f"GIT_PUSH_OPTION_{number}": option for number, option in enumerate(options)},
        "GIT_PUSH_OPTION_COUNT": str(len(options)),
        "GIT_DIR": ".",
    }
    with open(os.path.join(workspace.layout.folder, "said"), "w+b") as said:
        try:
            subprocess.run(
                shell_command(shlex.quote(path), []),
                input=as_lines(lines),
                stdout=said,
                stderr=said,
                cwd=workspace.layout.folder,
                env=variables,
                start_new_session=True,
                check=False,
            )
        except (OSError, ValueError) as error:
            return f"the post-receive hook could not be started: {error}\n".encode(errors="replace")
        said.seek(0)
        return said.read(MAX_MESSAGE_BYTES)


def _restore_config() -> str:
    """Shell lines that give a hook the operator's git config back."""
    lines = ["unset GIT_CONFIG_GLOBAL GIT_CONFIG_NOSYSTEM GIT_ATTR_NOSYSTEM GIT_CONFIG_PARAMETERS\n"]
    for name, value in operator_environment().items():
        if name.startswith("GIT_CONFIG_"):
            lines.append(f"export {shlex.quote(f'{name}={value}')}\n")
    return "".join(lines)


def _find(hooks: str | None, name: str) -> str | None:
    path = os.path.join(hooks or "", name)
    return path if hooks and os.path.isfile(path) and os.access(path, os.X_OK) else None
