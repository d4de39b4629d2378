"""Dropbox credentials: from the environment, or from a file for each account that has logged in."""

import json
import os
import re
from typing import NamedTuple

from packchain.errors import AccessDenied, InvalidInput
from packchain.stores.location import ACCOUNT_NAME
from packchain.system import config_folder, replace_file
from packchain.trace import trace_once

DEFAULT_ACCOUNT = "default"
APP_KEY = "GITWAL_DROPBOX_APP_KEY"
_TOKEN, _REFRESH_TOKEN = "GITWAL_DROPBOX_TOKEN", "GITWAL_DROPBOX_REFRESH_TOKEN"


class Credentials(NamedTuple):
    access_token: str | None
    refresh_token: str | None
    app_key: str | None
    renewal: str
    """The next step, once they no longer work."""


def find_credentials(account: str) -> Credentials:
    token, refresh_token, app_key = (_variable(name) for name in (_TOKEN, _REFRESH_TOKEN, APP_KEY))
    if refresh_token and not app_key:
        raise AccessDenied(f"{_REFRESH_TOKEN} is of no use without its app's key; set {APP_KEY} too")
    trace_once(f"credentials: from {_REFRESH_TOKEN if refresh_token else _TOKEN if token else file_of(account)}")
    if token or refresh_token:
        return Credentials(
            token, refresh_token, app_key, f"put a new one in {_REFRESH_TOKEN if refresh_token else _TOKEN}"
        )
    if saved := load(account):
        return saved
    raise AccessDenied(f"there are no credentials for Dropbox; {_log_in(account)}, or set {_TOKEN}")


def load(account: str) -> Credentials | None:
    try:
        with open(file_of(account), "rb") as file:
            saved = json.loads(file.read(1 << 16))
        return Credentials(None, str(saved["refresh_token"]), str(saved["app_key"]), _log_in(account))
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError):
        raise AccessDenied(f"{file_of(account)} is garbled; {_log_in(account)}") from None


def save(account: str, refresh_token: str, app_key: str) -> None:
    import tempfile

    path = file_of(account)
    os.makedirs(os.path.dirname(path), 0o700, exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(dir=os.path.dirname(path))  # Only its owner can read it.
    with open(descriptor, "w") as file:
        json.dump({"refresh_token": refresh_token, "app_key": app_key}, file)
    replace_file(temporary, path)


def file_of(account: str) -> str:
    if not re.fullmatch(ACCOUNT_NAME, account):
        raise InvalidInput("an account's name takes up to 64 letters, digits, dots and dashes; choose one such as work")
    return os.path.join(config_folder(), "dropbox", f"{account}.json")


def _variable(name: str) -> str | None:
    value = os.environ.get(name, "").strip()
    if not re.fullmatch("[!-~]*", value):
        raise AccessDenied(f"{name} holds a space or an odd character; copy it again from its source")
    return value or None


def _log_in(account: str) -> str:
    return f"run `gitwal login dropbox{f' {account}' * (account != DEFAULT_ACCOUNT)}`"
