"""Dropbox credentials: from the environment, or from a file for each account that has logged in."""

import json
import os
import re
import tempfile
from typing import NamedTuple

from packchain.errors import AccessDenied, InvalidInput
from packchain.stores.location import ACCOUNT_NAME
from packchain.system import config_folder, replace_file
from packchain.trace import trace_once

DEFAULT_ACCOUNT = "default"
APP_KEY_VARIABLE = "GITWAL_DROPBOX_APP_KEY"
SCOPES = ("account_info.read", "files.metadata.read", "files.content.read", "files.content.write")
"""The permissions that the app needs. The first is only for finding a team space."""

_TOKEN_VARIABLE = "GITWAL_DROPBOX_TOKEN"
_REFRESH_TOKEN_VARIABLE = "GITWAL_DROPBOX_REFRESH_TOKEN"
_MAX_FILE_BYTES = 1 << 16


class Credentials(NamedTuple):
    """An access token, or a refresh token with the key of its app."""

    access_token: str | None
    refresh_token: str | None
    app_key: str | None
    how_to_renew: str
    """The next step to advise once they no longer work."""


def find_credentials(account: str) -> Credentials:
    """The credentials in the environment, or else those of the account's login. Raises `AccessDenied` for none."""
    token = _read_variable(_TOKEN_VARIABLE)
    refresh_token = _read_variable(_REFRESH_TOKEN_VARIABLE)
    app_key = _read_variable(APP_KEY_VARIABLE)
    if refresh_token and not app_key:
        raise AccessDenied(f"{_REFRESH_TOKEN_VARIABLE} is of no use without its app's key; set {APP_KEY_VARIABLE} too")
    if token or refresh_token:
        variable = _REFRESH_TOKEN_VARIABLE if refresh_token else _TOKEN_VARIABLE
        trace_once(f"credentials: from {variable}")
        return Credentials(token, refresh_token, app_key, f"put a new one in {variable}")
    trace_once(f"credentials: from {file_of(account)}")
    saved = load(account)
    if not saved:
        raise AccessDenied(f"there are no credentials for Dropbox; {_how_to_log_in(account)}, or set {_TOKEN_VARIABLE}")
    return saved


def load(account: str) -> Credentials | None:
    """The credentials that `save` has stored. None if the account has not logged in."""
    try:
        with open(file_of(account), "rb") as file:
            saved = json.loads(file.read(_MAX_FILE_BYTES))
        return Credentials(None, str(saved["refresh_token"]), str(saved["app_key"]), _how_to_log_in(account))
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError):
        raise AccessDenied(f"{file_of(account)} is garbled; {_how_to_log_in(account)}") from None


def save(account: str, refresh_token: str, app_key: str) -> None:
    """Store an account's login in a file that only this user can read."""
    path = file_of(account)
    os.makedirs(os.path.dirname(path), 0o700, exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(dir=os.path.dirname(path))
    with open(descriptor, "w") as file:
        json.dump({"refresh_token": refresh_token, "app_key": app_key}, file)
    replace_file(temporary, path)


def check_name(account: str) -> None:
    """Refuse an account's name that is not fit for a file's name and a URL."""
    if not re.fullmatch(ACCOUNT_NAME, account):
        raise InvalidInput("an account's name takes up to 64 letters, digits, dots and dashes; choose one such as work")


def file_of(account: str) -> str:
    """The path of the file that holds an account's login."""
    check_name(account)
    return os.path.join(config_folder(), "dropbox", f"{account}.json")


def _read_variable(name: str) -> str | None:
    value = os.environ.get(name, "").strip()
    if not re.fullmatch("[!-~]*", value):
        raise AccessDenied(f"{name} holds a space or an odd character; copy it again from its source")
    return value or None


def _how_to_log_in(account: str) -> str:
    if account == DEFAULT_ACCOUNT:
        return "run `gitwal login dropbox`"
    return f"run `gitwal login dropbox {account}`"
