"""A running ssh, and the reason why it gave no SFTP session."""

import os
import re
import subprocess
from contextlib import suppress

from packchain.errors import AccessDenied, GitwalError, StoreError, StoreUnavailable
from packchain.tasks import Task
from packchain.text import printable, to_text

_KEPT_STDERR_BYTES = 4096
_SHOWN_OUTPUT_LENGTH = 80
_STDERR_WAIT_SECONDS = 1


class SshProcess:
    """A running ssh. Its stderr reaches the user, as under git, since a banner may hold the next step."""

    def __init__(self, command: list[str], name: str) -> None:
        """`name` is the remote's address, for messages."""
        self._name = name
        self._stderr = b""
        pipe = subprocess.PIPE
        try:
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe)
        except OSError as error:
            raise StoreError(
                f"{printable(command[0])} could not be started ({error.strerror}); install OpenSSH, or correct GIT_SSH"
            ) from None
        assert self._process.stdin and self._process.stdout
        self.stdin = self._process.stdin
        self.stdout = self._process.stdout
        self._stderr_reader = Task(self._relay_stderr)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def explain_failure(self, first_output: bytes, *, is_reconnect: bool) -> GitwalError:
        """Kill ssh, and return the error that says why no SFTP session came about.

        `first_output` is the start of what ssh wrote to stdout. If a login has worked before, a failure may pass.
        """
        self._stderr_reader.wait(_STDERR_WAIT_SECONDS)
        self.kill()
        # SFTP's first packet opens with its length in four bytes, and so with a zero byte.
        text_before_sftp = first_output.partition(b"\0")[0]
        if text_before_sftp:
            shown = printable(to_text(text_before_sftp).strip().partition("\n")[0].strip()[:_SHOWN_OUTPUT_LENGTH])
            start = f"'{shown}'" if shown else "a blank line"
            return StoreError(
                f"cannot log in to {self._name} (its answer began with {start}, which is not SFTP); "
                "most likely a login script there prints, such as .bashrc, so make it silent when there is no terminal"
            )
        lines = to_text(self._stderr).strip().splitlines()
        reason = printable(lines[-1].strip(" .")) if lines else "its answer was not SFTP"
        problem = f"cannot log in to {self._name} ({reason}); check that `sftp` reaches that host"
        if re.search("Permission denied|Host key verification failed|Too many authentication", reason):
            return AccessDenied(problem)
        # A busy sshd drops some of the connections that have not logged in yet.
        if is_reconnect or re.search("Connection (closed|reset) by", reason):
            return StoreUnavailable(problem)
        return StoreError(problem)

    def _relay_stderr(self) -> None:
        """Copy ssh's stderr to ours, and keep its end."""
        assert self._process.stderr
        with self._process.stderr as pipe:
            while more := os.read(pipe.fileno(), _KEPT_STDERR_BYTES):
                self._stderr = (self._stderr + more)[-_KEPT_STDERR_BYTES:]
                with suppress(OSError):
                    os.write(2, more)
