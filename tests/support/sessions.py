"""Sessions on stores that a test has made by hand."""

from packchain.chains.state.session import Session
from packchain.stores.stack import with_encryption


def session_over(store, settings, **options):
    return Session(with_encryption(store, settings), settings, **options)
