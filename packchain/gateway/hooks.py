"""The operator's hooks.

The gateway starts them itself. Git would skip a hook that it cannot execute, and let the push through.
"""

import errno
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import IO, NamedTuple

from packchain.system import IS_WINDOWS, ignoring_closed_pipe, shell_command
from packchain.tasks import Task
from packchain.text import to_text

HOOK_NAMES = ("pre-receive", "update", "post-receive")

_MAX_OUTPUT_BYTES = 1 << 20
_LOGGED_OUTPUT_BYTES = 300
_POLL_SECONDS = 0.1
_SECONDS_AFTER_STOP = 5
# A child that the hook has left running may hold its output open for ever.
_OUTPUT_SECONDS = 1
# What a shell and `env` exit with when a program cannot be executed, or cannot be found.
_CANNOT_RUN = (126, 127)


class HookFailure(Exception):
    """A hook gave no verdict: it cannot run, or it was killed. The message is for the operator."""


class HookCall(NamedTuple):
    """What one run of a hook is given."""

    folder: str
    environment: Mapping[str, str]
    arguments: Sequence[str] = ()
    input: bytes = b""


class Hooks:
    """The folder of hooks, if the operator has named one, and the hooks that are running."""

    def __init__(self, folder: str | None, time_limit: float) -> None:
        self._folder = folder
        self._time_limit = time_limit
        self._seen_in: dict[str, tuple[int, int]] = {}
        """For each hook, the device and the inode of the folder when it last held that hook."""
        self._running: set[subprocess.Popen[bytes]] = set()
        self._stopping_since: float | None = None
        self._is_closed = False
        self._lock = threading.Lock()

    def find_all(self) -> dict[str, str]:
        """The path of each hook that is configured now. Raises `HookFailure` if any of them cannot run."""
        if self._folder is None:
            return {}
        try:
            status = os.stat(self._folder)
            names = os.listdir(self._folder)
        except OSError as error:
            raise HookFailure(f"the folder of hooks, {self._folder}, cannot be read: {error.strerror}") from None

        identity = (status.st_dev, status.st_ino)
        paths = {}
        for name in HOOK_NAMES:
            if name in names:
                self._seen_in[name] = identity
                paths[name] = os.path.join(self._folder, name)
            elif self._seen_in.get(name, identity) != identity:
                # A lost mount leaves an empty folder behind, which must not pass for one without hooks.
                raise HookFailure(
                    f"{self._folder} was replaced by a folder with no {name} hook; restart the gateway if that is meant"
                )
            else:
                self._seen_in.pop(name, None)
        for path in paths.values():
            _check_executable(path)
        return paths

    def run(self, path: str, call: HookCall, say: Callable[[bytes], None]) -> bool:
        """Run a hook, pass its output to `say`, and return whether it agreed. Raises `HookFailure` for no verdict."""
        with self._lock:
            if self._is_closed:
                raise HookFailure(f"the hook {path} was not started, as the gateway is stopping")
            process = _start(path, call)
            self._running.add(process)
        try:
            assert process.stdin and process.stdout
            Task(_send, process.stdin, call.input)
            relaying = Task(_relay, process.stdout, say)
            status = self._wait(path, process)
        finally:
            with self._lock:
                self._running.discard(process)

        last_output = relaying.result() if relaying.wait(_OUTPUT_SECONDS) else ""
        if status < 0:
            raise HookFailure(f"the hook {path} was killed by signal {-status}")
        if status in _CANNOT_RUN:
            raise HookFailure(f"the hook {path} exited with status {status}: {last_output}")
        return status == 0

    def begin_stop(self) -> None:
        """Cut the time limit to a few seconds, for the hooks that run and for those that are yet to start."""
        self._stopping_since = time.monotonic()

    def kill_all(self) -> None:
        """Kill the hooks that run, and start no more."""
        with self._lock:
            self._is_closed = True
            for process in self._running:
                _kill_with_children(process)

    def _wait(self, path: str, process: subprocess.Popen[bytes]) -> int:
        started = time.monotonic()
        waiting = Task(process.wait)
        while not waiting.wait(_POLL_SECONDS):
            reason = self._reason_to_kill(started)
            if reason:
                _kill_with_children(process)
                raise HookFailure(f"the hook {path} was killed, as {reason}")
        return waiting.result()

    def _reason_to_kill(self, started: float) -> str | None:
        now = time.monotonic()
        if now > started + self._time_limit:
            return f"it passed the time limit of {self._time_limit:g} seconds (--hook-timeout)"
        if self._stopping_since is not None and now > max(started, self._stopping_since) + _SECONDS_AFTER_STOP:
            return "the gateway is stopping"
        return None


def _check_executable(path: str) -> None:
    if not os.path.exists(path):
        raise HookFailure(f"the hook {path} is a link that leads nowhere")
    if not os.path.isfile(path):
        raise HookFailure(f"the hook {path} is not a file")
    if not os.access(path, os.X_OK):
        raise HookFailure(f"the hook {path} is not executable, or its disk is mounted noexec")


def _start(path: str, call: HookCall) -> subprocess.Popen[bytes]:
    """Start a hook in a session of its own. As under git, a script with no `#!` line is run by the shell."""

    def start(command: list[str]) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=call.folder,
            env=call.environment,
            start_new_session=True,
        )

    try:
        if not IS_WINDOWS:
            try:
                return start([path, *call.arguments])
            except OSError as error:
                if error.errno != errno.ENOEXEC:
                    raise
        return start(shell_command(shlex.quote(path), list(call.arguments)))
    except FileNotFoundError:
        raise HookFailure(f"the hook {path} cannot be started, as its interpreter is missing") from None
    except (OSError, ValueError) as error:
        raise HookFailure(f"the hook {path} cannot be started: {error}") from None


def _send(pipe: IO[bytes], data: bytes) -> None:
    with ignoring_closed_pipe(), pipe:  # A hook need not read its input.
        pipe.write(data)


def _relay(pipe: IO[bytes], say: Callable[[bytes], None]) -> str:
    """Pass a hook's output on, up to a limit, and return the end of it."""
    total = 0
    tail = b""
    with pipe:
        for piece in iter(partial(os.read, pipe.fileno(), 1 << 16), b""):
            if total < _MAX_OUTPUT_BYTES:
                say(piece)
            total += len(piece)
            tail = (tail + piece)[-_LOGGED_OUTPUT_BYTES:]
    return to_text(tail).strip()


def _kill_with_children(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
