"""Runs a profile's `credential_process`, away from git's protocol and no more often than its keys need."""

import json
import math
import os
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from botocore.utils import parse_timestamp

from packchain.errors import AccessDenied

from .settings import variable

_RENEW_AHEAD_SECONDS = 60


class Finished(NamedTuple):
    """As much of a `Popen` as botocore uses."""

    returncode: int
    output: bytes
    good_until: float

    def communicate(self) -> tuple[bytes, bytes]:
        return self.output, b""


_lock = threading.Lock()
_answers: dict[object, Finished] = {}


def run_once(command: list[str], **_: object) -> Finished:
    """Stands in for `Popen`. Botocore asks again at each use of keys that have under 15 minutes left."""
    key = (tuple(command), frozenset(os.environ.items()))
    with _lock:
        if key not in _answers or time.time() >= _answers[key].good_until:
            _answers[key] = _run(command)
        return _answers[key]


def _run(command: list[str]) -> Finished:
    # Its errors may quote a secret, so they go to a person who may have to answer them, and never to a log.
    with _terminal_or_nothing() as terminal:
        try:
            done = subprocess.run(command, stdin=terminal, stdout=subprocess.PIPE, stderr=terminal)
        except OSError as error:
            raise AccessDenied(
                f"the AWS profile's credential_process cannot start ({error.strerror}); correct it in ~/.aws/config"
            ) from None
    if done.returncode and terminal == subprocess.DEVNULL:
        raise AccessDenied(
            f"the AWS profile's credential_process gave no usable credentials (exit status {done.returncode}); "
            "run the command in a terminal, where it can ask and explain"
        )
    return Finished(done.returncode, done.stdout, 0 if done.returncode else _good_until(done.stdout))


@contextmanager
def _terminal_or_nothing() -> Iterator[int]:
    terminal = None
    if (variable("GIT_TERMINAL_PROMPT") or "").lower() not in ("0", "false", "no", "off"):
        with suppress(OSError):
            terminal = os.open("/dev/tty", os.O_RDWR)
    if terminal is None:
        yield subprocess.DEVNULL
        return
    try:
        # A job in the background would be stopped for reading it.
        yield terminal if os.tcgetpgrp(terminal) == os.getpgrp() else subprocess.DEVNULL
    finally:
        os.close(terminal)


def _good_until(output: bytes) -> float:
    try:
        answer = json.loads(output)
        if not (answer["AccessKeyId"] and answer["SecretAccessKey"]):
            return 0
        if answer.get("Expiration") is None:
            return math.inf
        expires: float = parse_timestamp(answer["Expiration"]).timestamp()
    except (ValueError, TypeError, KeyError):
        return 0
    return expires - min(_RENEW_AHEAD_SECONDS, max(expires - time.time(), 0) / 2)
