"""The command that starts the user's own ssh, chosen as git chooses it, and asks it for SFTP."""

import os
import shlex
import subprocess
from contextlib import suppress

from packchain.settings import Settings
from packchain.stores.location import split_ssh_login
from packchain.system import program, shell_command
from packchain.trace import trace_once

_PUTTY_VARIANTS = ("plink", "putty", "tortoiseplink")
# These keep a config that is meant for a terminal from spoiling the channel, or from lending the server anything.
# The first four are what `sftp` passes, and the last two what `scp` adds. Since OpenSSH 10 both also pass
# `ControlMaster=no`. Git does not, and neither do we: a partial clone's many commands need to share one login.
_OPENSSH_OPTIONS = (
    "-oForwardX11=no",
    "-oForwardAgent=no",
    "-oPermitLocalCommand=no",
    "-oClearAllForwardings=yes",
    "-oRemoteCommand=none",
    "-T",
)
_DETECTION_SECONDS = 10


def ssh_command(login: str, settings: Settings) -> list[str]:
    """The command line for `login`, which is `[user@]host[:port]` as `parse_url` has checked it."""
    user, host, port = split_ssh_login(login)
    destination = f"{user}@{host}" if user else host
    trace_once(f"credentials: left to {_program_name(settings)}")
    variant = _variant(settings, destination)
    arguments: list[str] = []
    if variant == "ssh":
        arguments += _OPENSSH_OPTIONS
    if variant == "tortoiseplink":
        arguments.append("-batch")
    if port:
        arguments += ["-P" if variant in _PUTTY_VARIANTS else "-p", port]
    return _with_arguments(settings, [*arguments, "-s", destination, "sftp"])


def _program_name(settings: Settings) -> str:
    """The first word of `GIT_SSH_COMMAND` or `core.sshCommand`; failing those `GIT_SSH`, or else `ssh`."""
    if settings.ssh_command:
        with suppress(ValueError, IndexError):  # The shell will complain of such a line.
            return shlex.split(settings.ssh_command.replace("\\", "/"))[0]
    return os.environ.get("GIT_SSH") or "ssh"


def _with_arguments(settings: Settings, arguments: list[str]) -> list[str]:
    if settings.ssh_command:
        return shell_command(settings.ssh_command, arguments)
    return [program(_program_name(settings)), *arguments]


def _variant(settings: Settings, destination: str) -> str:
    """Which options the program takes, in the words of git's `ssh.variant`."""
    configured = settings.ssh_variant or "auto"
    if configured in (*_PUTTY_VARIANTS, "simple"):
        return configured
    if configured != "auto":
        return "ssh"
    name = os.path.basename(_program_name(settings)).lower().removesuffix(".exe")
    if name in ("ssh", *_PUTTY_VARIANTS):
        return name
    return "ssh" if _wraps_openssh(settings, destination) else "simple"


def _wraps_openssh(settings: Settings, destination: str) -> bool:
    """Whether a program of another name passes its arguments on to OpenSSH.

    As git does, this tries `-G`, for which OpenSSH prints its settings and makes no connection.
    """
    command = _with_arguments(settings, ["-G", destination])
    try:
        result = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            timeout=_DETECTION_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return any(line.startswith(b"hostname ") for line in result.stdout.splitlines())
