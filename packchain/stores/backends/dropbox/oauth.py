"""Logging in to Dropbox with OAuth's PKCE flow, which needs an app's key and no secret."""

import os
from collections.abc import Callable

from packchain.errors import AccessDenied, GitwalError, InvalidInput, StoreUnavailable, warn

from . import accounts
from .client import Client
from .failures import oauth_message, quote
from .sdk import requests, sdk


def log_in(account: str, app_key: str | None, ask: Callable[[str], str]) -> None:
    """Get a refresh token and save it. `ask` is given the address to visit, and returns the code shown there."""
    accounts.check_name(account)
    app_key = app_key or os.environ.get(accounts.APP_KEY_VARIABLE)
    if not app_key:
        raise InvalidInput(
            "logging in needs the key of a Dropbox app; create one at https://www.dropbox.com/developers/apps "
            f"with Full Dropbox access and the permissions {', '.join(accounts.SCOPES)}, "
            "allow public clients and additional users, and give its key with --app-key"
        )
    flow = sdk.DropboxOAuth2FlowNoRedirect(app_key, use_pkce=True, token_access_type="offline")
    code = ask(flow.start()).strip()
    try:
        granted = flow.finish(code)
    except requests.HTTPError as error:
        raise AccessDenied(
            f"Dropbox did not accept that code{quote(oauth_message(error), code)}; "
            "check that the app allows public clients, log in again, and paste the new code whole"
        ) from None
    except (OSError, ValueError, KeyError) as error:
        raise StoreUnavailable(f"Dropbox gave no proper answer ({type(error).__name__}); check the network") from None
    accounts.save(account, granted.refresh_token, app_key)
    if granted.scope:
        _warn_of_missing_scopes(granted.scope.split())


def log_out(account: str) -> bool:
    """Revoke an account's token and delete its file. Returns whether the account was logged in."""
    path = accounts.file_of(account)
    if not os.path.exists(path):
        return False
    try:
        credentials = accounts.load(account)
        if credentials:
            Client(credentials, "the account").call(lambda api: api.auth_token_revoke())
    except GitwalError:
        warn("the token is deleted here, but could not be revoked; disconnect the app in Dropbox's settings")
    os.unlink(path)
    return True


def _warn_of_missing_scopes(granted: list[str]) -> None:
    missing = [scope for scope in accounts.SCOPES if scope not in granted]
    if missing:
        warn(f"the Dropbox app lacks {', '.join(missing)}; add that on its Permissions tab, and log in again")
