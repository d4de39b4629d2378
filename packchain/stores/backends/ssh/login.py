"""The user's own ssh, started as git would choose it."""

import os
import re
import shlex
import subprocess
from contextlib import suppress

from packchain.errors import AccessDenied, GitwalError, StoreError, StoreUnavailable
from packchain.settings import Settings
from packchain.system import program, shell_command
from packchain.tasks import Task
from packchain.text import printable, to_text
from packchain.trace import trace_once

_PUTTY = ("plink", "putty", "tortoiseplink")
# As `sftp` gives them: a config that is meant for a terminal must not spoil the channel.
_OPENSSH_OPTIONS = ("-T", "-x", "-oClearAllForwardings=yes", "-oRemoteCommand=none")
_KEPT_BYTES = 4096


def ssh_command(login: str, settings: Settings) -> list[str]:
    """`login` is `[user@]host[:port]`, as `parse_url` has checked it."""
    destination, port = re.findall(r"^(.*?)(?::([0-9]+))?$", login)[0]
    line, name = settings.ssh_command, os.environ.get("GIT_SSH") or "ssh"
    with suppress(ValueError, IndexError):
        name = shlex.split(line.replace("\\", "/"))[0] if line else name
    trace_once(f"credentials: left to {name}")
    variant = settings.ssh_variant or "auto"
    if variant == "auto":
        variant = os.path.basename(name).lower().removesuffix(".exe")
    arguments = [
        *(_OPENSSH_OPTIONS if variant == "ssh" else ()),
        *["-batch"] * (variant == "tortoiseplink"),
        *(("-P" if variant in _PUTTY else "-p", port) if port else ()),
        *("-s", re.sub(r"[\[\]]", "", destination), "sftp"),
    ]
    return shell_command(line, arguments) if line else [program(name), *arguments]


class Login:
    """A running ssh. What it says reaches the user, as under git: a banner may hold the next step."""

    def __init__(self, command: list[str], name: str) -> None:
        self._name = name
        self._said = b""
        pipe = subprocess.PIPE
        try:
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe)
        except OSError as error:
            raise StoreError(
                f"{printable(command[0])} could not be started ({error.strerror}); install OpenSSH, or correct GIT_SSH"
            ) from None
        assert self._process.stdin and self._process.stdout
        self.input, self.output = self._process.stdin, self._process.stdout
        self._listener = Task(self._pass_on_errors)

    def end(self) -> None:
        self._process.kill()
        self._process.wait()

    def refusal(self, *, worked_before: bool) -> GitwalError:
        """Why no SFTP session came about."""
        self._listener.wait(1)
        self.end()
        lines = to_text(self._said).strip().splitlines()
        reason = printable(lines[-1].strip(" .")) if lines else "its answer was not SFTP"
        problem = f"cannot log in to {self._name} ({reason}); check that `sftp` reaches that host"
        if re.search("Permission denied|Host key verification failed|Too many authentication", reason):
            return AccessDenied(problem)
        # A busy sshd drops some of the connections that have not logged in yet.
        is_passing = worked_before or re.search("Connection (closed|reset) by", reason)
        return StoreUnavailable(problem) if is_passing else StoreError(problem)

    def _pass_on_errors(self) -> None:
        assert self._process.stderr
        with self._process.stderr as pipe:
            while more := os.read(pipe.fileno(), _KEPT_BYTES):
                self._said = (self._said + more)[-_KEPT_BYTES:]
                with suppress(OSError):
                    os.write(2, more)
