"""Driving the engine in this process, also on stores that a test has made by hand."""

from packchain.chains.state.session import Session
from packchain.operations.engines import push as any_engine
from packchain.operations.engines.packchain_engine import PackchainEngine
from packchain.stores.location import Location
from packchain.stores.stack import with_encryption


def session_over(store, settings, **options):
    location = Location("test", "", "", {})
    return Session(with_encryption(store, location, settings), location, settings, **options)


def push(session, repository, listed, refspecs, options):
    return any_engine.push(PackchainEngine(session), repository, listed, refspecs, options)
