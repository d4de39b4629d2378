"""Logging in to a service, and out of it."""

from collections.abc import Callable

from packchain.errors import InvalidInput
from packchain.reports import Account
from packchain.stores.stack import one_login

from .arguments import local_errors

__all__ = ["login", "logout", "one_login"]


def login(
    service: str, account: str | None = None, *, ask: Callable[[str], str], app_key: str | None = None
) -> Account:
    """Log in to `dropbox`. `ask` is given the address to visit, and returns the code that is shown there."""
    _check_service(service)
    from packchain.stores.backends.dropbox import accounts, oauth

    account = account or accounts.DEFAULT_ACCOUNT
    with local_errors():
        oauth.log_in(account, app_key, ask)
    return Account(service=service, name=account, file=accounts.file_of(account), changed=True)


def logout(service: str, account: str | None = None) -> Account:
    """Revoke an account's token, and delete it."""
    _check_service(service)
    from packchain.stores.backends.dropbox import accounts, oauth

    account = account or accounts.DEFAULT_ACCOUNT
    with local_errors():
        was_logged_in = oauth.log_out(account)
    return Account(service=service, name=account, file=accounts.file_of(account), changed=was_logged_in)


def _check_service(service: str) -> None:
    if service != "dropbox":
        raise InvalidInput("only dropbox has a login; buckets use their provider's credentials, and SSH your own")
