"""Runs a profile's `credential_process`, away from git's protocol and no more often than its keys need."""

import json
import math
import os
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from botocore.utils import parse_timestamp

from packchain.system import TERMINAL, is_in_foreground, program
from packchain.text import is_true

from .settings import variable

_RENEW_AHEAD_SECONDS = 60


class ProcessFailed(Exception):
    """The process could not run, or failed unseen. The message completes a sentence that names the process."""


class FinishedProcess(NamedTuple):
    """The result of one run, with as much of `Popen`'s interface as botocore uses."""

    returncode: int
    output: bytes
    reusable_until: float
    """The Unix time at which the process must run again."""

    def communicate(self) -> tuple[bytes, bytes]:
        return self.output, b""


_lock = threading.Lock()
_results: dict[object, FinishedProcess] = {}


def run_cached(command: list[str], **_: object) -> FinishedProcess:
    """Stand in for `Popen`, and reuse the last result while its keys last.

    Botocore runs the process again at each use of keys that have under 15 minutes left.
    """
    key = (tuple(command), frozenset(os.environ.items()))
    with _lock:
        if key not in _results or time.time() >= _results[key].reusable_until:
            _results[key] = _run(command)
        return _results[key]


def _run(command: list[str]) -> FinishedProcess:
    # Its errors may quote a secret, so they go to a person who may have to answer them, and never to a log.
    with _open_terminal() as terminal:
        stdin, stderr = terminal or (subprocess.DEVNULL, subprocess.DEVNULL)
        try:
            done = subprocess.run(
                [program(command[0]), *command[1:]], stdin=stdin, stdout=subprocess.PIPE, stderr=stderr
            )
        except OSError as error:
            raise ProcessFailed(f"cannot start ({error.strerror}); correct the command there") from None
    if done.returncode == 0:
        return FinishedProcess(0, done.stdout, _reusable_until(done.stdout))
    if terminal is None:
        raise ProcessFailed(
            f"gave no usable credentials (exit status {done.returncode}); "
            "run the command in a terminal, where it can ask and explain"
        )
    return FinishedProcess(done.returncode, done.stdout, reusable_until=0)


@contextmanager
def _open_terminal() -> Iterator[tuple[int, int] | None]:
    """Yield the terminal's descriptors for input and for output, or None if there is none that may be used."""
    with ExitStack() as stack:
        descriptors = []
        if is_true(variable("GIT_TERMINAL_PROMPT") or "true"):
            with suppress(OSError):
                for name in TERMINAL:
                    descriptor = os.open(name, os.O_RDWR)
                    stack.callback(os.close, descriptor)
                    descriptors.append(descriptor)
        # A job in the background would be stopped for reading it.
        if len(descriptors) == len(TERMINAL) and is_in_foreground(descriptors[0]):
            yield descriptors[0], descriptors[1]
        else:
            yield None


def _reusable_until(output: bytes) -> float:
    """The Unix time up to which the keys in a process's output may be reused; 0 if it holds none."""
    try:
        answer = json.loads(output)
        if not (answer["AccessKeyId"] and answer["SecretAccessKey"]):
            return 0
        if answer.get("Expiration") is None:
            return math.inf
        expires: float = parse_timestamp(answer["Expiration"]).timestamp()
    except (ValueError, TypeError, KeyError):
        return 0
    # Very short-lived keys are kept for half their life.
    seconds_left = max(expires - time.time(), 0)
    return expires - min(_RENEW_AHEAD_SECONDS, seconds_left / 2)
