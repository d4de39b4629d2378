"""Short-lived bearer tokens for Azure and GCS, from a cloud's CLI or from the machine's own identity."""

import http.client
import json
import os
import subprocess
import time
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from urllib.parse import urlsplit

from packchain.errors import AccessDenied
from packchain.system import program
from packchain.trace import trace_once

from .settings import Setting, checked_secret

# Off the cloud nothing answers at the metadata address, and "no credentials" has to come soon.
_METADATA_CONNECT_SECONDS = 1
_METADATA_ANSWER_SECONDS = 5
_MAX_METADATA_ANSWER_BYTES = 1 << 16
_CLI_SECONDS = 30
_RENEW_AHEAD_SECONDS = 60
# The CLIs renew a token that has less than this left, so one of unknown age is good for as long.
_ASSUMED_LIFETIME_SECONDS = 180


class Token(NamedTuple):
    """A bearer token, and the Unix time at which it expires."""

    value: str
    expires: float


class RenewingToken:
    """A credential provider for obstore, which fetches a new token shortly before the last one expires.

    The first token is fetched at once: obstore would bury the cause of a failure in an error of its own.
    """

    def __init__(self, fetch: Callable[[], Token]) -> None:
        self._fetch = fetch
        self._token = fetch()

    def __call__(self) -> dict[str, object]:
        if time.time() > self._token.expires - _RENEW_AHEAD_SECONDS:
            self._token = self._fetch()
        return {"token": self._token.value, "expires_at": expiry_for_obstore()}


def expiry_for_obstore() -> datetime:
    """An expiry that makes obstore call its provider again in ten seconds. It does so five minutes ahead."""
    return datetime.now(UTC) + timedelta(minutes=5, seconds=10)


def token_from_cli(command: list[str], login: str, variables: dict[str, str] | None = None) -> Token:
    """Run a command that prints a token, bare or in JSON. Its output is never shown.

    `login` is the command to advise if it fails, and `variables` are added to its environment.
    """
    name = command[0]
    command_line = " ".join(command)
    trace_once(f"credentials: from `{command_line}`")
    try:
        done = subprocess.run(
            [program(name), *command[1:]],
            env=os.environ | (variables or {}),
            stdin=subprocess.DEVNULL,  # The helper's own input is git's protocol.
            capture_output=True,
            timeout=_CLI_SECONDS,
            check=True,
        )
        output = done.stdout.strip()
        answer = json.loads(output) if output.startswith(b"{") else {"access_token": output.decode()}
        return _token_in(answer, f"`{name}`")
    except FileNotFoundError:
        raise AccessDenied(f"the saved login needs the `{name}` command; install it, or put it on PATH") from None
    except subprocess.TimeoutExpired:
        raise AccessDenied(
            f"`{name}` gave no token within {_CLI_SECONDS} seconds; run `{command_line}` to see why"
        ) from None
    except (OSError, ValueError, subprocess.SubprocessError):
        raise AccessDenied(f"`{name}` gave no token, as its login is missing or expired; run `{login}`") from None


def token_from_metadata(url: str, headers: dict[str, str], failure_message: str) -> Token:
    """Ask the machine's metadata service for a token, never through a proxy."""
    source = "the machine's metadata service"
    trace_once(f"credentials: from {source}")
    try:
        parts = urlsplit(url)
        connection_class = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        with closing(connection_class(parts.netloc, timeout=_METADATA_CONNECT_SECONDS)) as connection:
            connection.connect()
            connection.sock.settimeout(_METADATA_ANSWER_SECONDS)
            connection.request("GET", f"{parts.path}?{parts.query}".rstrip("?"), headers=headers)
            body = connection.getresponse().read(_MAX_METADATA_ANSWER_BYTES)
        return _token_in(json.loads(body), source)
    except (OSError, ValueError, http.client.HTTPException):
        raise AccessDenied(failure_message) from None


def _token_in(answer: object, source: str) -> Token:
    """Take the token and its expiry from an answer's JSON. Raises `ValueError` if there is no token."""
    if not isinstance(answer, dict):
        raise ValueError("not a JSON object")
    value = answer.get("access_token") or answer.get("accessToken")
    if not value or not isinstance(value, str):
        raise ValueError("no token")
    if answer.get("expires_on"):
        expires = float(answer["expires_on"])
    else:
        expires = time.time() + float(answer.get("expires_in") or _ASSUMED_LIFETIME_SECONDS)
    return Token(checked_secret(Setting(value, source)), expires)
