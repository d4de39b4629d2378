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

from .settings import checked_secret

# Off the cloud nothing answers at the metadata address, and "no credentials" has to come soon.
_METADATA_CONNECT_SECONDS = 1
_METADATA_ANSWER_SECONDS = 5
_CLI_SECONDS = 30
_RENEW_AHEAD_SECONDS = 60
# The CLIs renew a token that has less than this left, so one of unknown age is good for as long.
_ASSUMED_SECONDS = 180


class Token(NamedTuple):
    value: str
    expires: float


class RenewingToken:
    """A credential provider for obstore. The first token is fetched at once, where a failure reads well."""

    def __init__(self, fetch: Callable[[], Token]) -> None:
        self._fetch = fetch
        self._token = fetch()

    def __call__(self) -> dict[str, object]:
        if time.time() > self._token.expires - _RENEW_AHEAD_SECONDS:
            self._token = self._fetch()
        return {"token": self._token.value, "expires_at": ask_again_soon()}


def ask_again_soon() -> datetime:
    """Obstore calls a provider again five minutes before the expiry that it was given."""
    return datetime.now(UTC) + timedelta(minutes=5, seconds=10)


def token_from_cli(command: list[str], login: str, variables: dict[str, str] | None = None) -> Token:
    """Run a command that prints a token, bare or in JSON. Its output is never shown."""
    trace_once(f"credentials: from `{' '.join(command)}`")
    try:
        output = subprocess.run(
            [program(command[0]), *command[1:]],
            env=os.environ | (variables or {}),
            stdin=subprocess.DEVNULL,  # The helper's own input is git's protocol.
            capture_output=True,
            timeout=_CLI_SECONDS,
            check=True,
        ).stdout.strip()
        return _parse(output if output.startswith(b"{") else json.dumps({"access_token": output.decode()}))
    except FileNotFoundError:
        raise AccessDenied(f"these credentials need the `{command[0]}` command; install it") from None
    except (OSError, ValueError, subprocess.SubprocessError):
        raise AccessDenied(f"`{command[0]}` gave no token, as its login is missing or expired; run `{login}`") from None


def token_from_metadata(url: str, headers: dict[str, str], otherwise: str) -> Token:
    """Ask the machine's metadata service, never through a proxy. `otherwise` is the error's message."""
    trace_once("credentials: from the machine's metadata service")
    try:
        parts = urlsplit(url)
        kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        with closing(kind(parts.netloc, timeout=_METADATA_CONNECT_SECONDS)) as connection:
            connection.connect()
            connection.sock.settimeout(_METADATA_ANSWER_SECONDS)
            connection.request("GET", f"{parts.path}?{parts.query}".rstrip("?"), headers=headers)
            return _parse(connection.getresponse().read(1 << 16))
    except (OSError, ValueError, http.client.HTTPException):
        raise AccessDenied(otherwise) from None


def _parse(text: str | bytes) -> Token:
    answer = json.loads(text)
    value = isinstance(answer, dict) and (answer.get("access_token") or answer.get("accessToken"))
    if not value or not isinstance(value, str):
        raise ValueError("no token")
    expires = answer.get("expires_on") or time.time() + float(answer.get("expires_in") or _ASSUMED_SECONDS)
    return Token(checked_secret(value), float(expires))
