"""Logging in to Dropbox with PKCE, which needs an app's key and no secret."""

import os
from collections.abc import Callable

from packchain.errors import AccessDenied, GitwalError, InvalidInput, StoreUnavailable, warn

from . import accounts
from .client import Client, requests, sdk


def log_in(account: str, app_key: str | None, ask: Callable[[str], str]) -> None:
    accounts.file_of(account)
    app_key = app_key or os.environ.get(accounts.APP_KEY)
    if not app_key:
        raise InvalidInput(
            "logging in needs the key of a Dropbox app; create one at https://www.dropbox.com/developers/apps "
            "and give its key with --app-key"
        )
    flow = sdk.DropboxOAuth2FlowNoRedirect(app_key, use_pkce=True, token_access_type="offline")
    code = ask(flow.start()).strip()
    try:
        refresh_token = flow.finish(code).refresh_token
    except requests.HTTPError:
        raise AccessDenied("Dropbox did not accept that code; log in again, and paste the new code whole") from None
    except (OSError, ValueError, KeyError) as error:
        raise StoreUnavailable(f"Dropbox gave no proper answer ({type(error).__name__}); check the network") from None
    accounts.save(account, refresh_token, app_key)


def log_out(account: str) -> bool:
    """Tells whether the account was logged in."""
    if not os.path.exists(path := accounts.file_of(account)):
        return False
    try:
        if credentials := accounts.load(account):
            Client(credentials, "the account").call(lambda api: api.auth_token_revoke())
    except GitwalError:
        warn("the token is deleted here, but could not be revoked; disconnect the app in Dropbox's settings")
    os.unlink(path)
    return True
