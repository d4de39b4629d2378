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

from packchain.errors import AccessDenied
from packchain.system import TERMINAL, is_in_foreground, program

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
    with _terminal_or_nothing() as (keys, screen):
        try:
            done = subprocess.run(
                [program(command[0]), *command[1:]], stdin=keys, stdout=subprocess.PIPE, stderr=screen
            )
        except OSError as error:
            raise AccessDenied(
                f"the AWS profile's credential_process cannot start ({error.strerror}); correct it in ~/.aws/config"
            ) from None
    if done.returncode and keys == subprocess.DEVNULL:
        raise AccessDenied(
            f"the AWS profile's credential_process gave no usable credentials (exit status {done.returncode}); "
            "run the command in a terminal, where it can ask and explain"
        )
    return Finished(done.returncode, done.stdout, 0 if done.returncode else _good_until(done.stdout))


@contextmanager
def _terminal_or_nothing() -> Iterator[list[int]]:
    """What to read from, and what to write to."""
    with ExitStack() as opened:
        ends: list[int] = []
        if (variable("GIT_TERMINAL_PROMPT") or "").lower() not in ("0", "false", "no", "off"):
            with suppress(OSError):
                for name in TERMINAL:
                    ends.append(os.open(name, os.O_RDWR))
                    opened.callback(os.close, ends[-1])
        # A job in the background would be stopped for reading it.
        yield ends if len(ends) == 2 and is_in_foreground(ends[0]) else [subprocess.DEVNULL] * 2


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
