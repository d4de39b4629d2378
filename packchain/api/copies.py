"""Second copies of a remote."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from packchain.errors import InvalidInput, StoreUnavailable, warn
from packchain.operations.remote.addresses import locate, plain_git_url
from packchain.operations.remote.status import settings_of
from packchain.progress import OnProgress
from packchain.reports import CopyReport, RemoteSettings, ReplicaReport
from packchain.settings import checked_grace
from packchain.stores.location import BUNDLE_ENGINE

from .sessions import Address, checked_interval, local_errors, make_folders_above, session_on

if TYPE_CHECKING:
    from packchain.operations.replicas.replicate import Replicator

_NO_REPLICAS = "has no replicas"


def replicate(
    source: Address,
    replica: Address,
    *,
    grace_hours: float | None = None,
    verify: bool = False,
    progress: OnProgress | None = None,
    key_file: Address | None = None,
) -> ReplicaReport:
    """Bring a replica up to date, or make one. `verify` reads all of it, and mends what is damaged."""
    with _replicator(source, replica, grace_hours, progress, key_file) as replicator:
        return replicator.run(verify=verify)


def follow(
    source: Address,
    replica: Address,
    *,
    interval: float = 5,
    grace_hours: float | None = None,
    progress: OnProgress | None = None,
    key_file: Address | None = None,
) -> Iterator[ReplicaReport]:
    """`replicate` for ever, with a report for each round. An outage is a warning."""
    checked_interval(interval)
    with _replicator(source, replica, grace_hours, progress, key_file) as replicator:
        while True:
            try:
                yield replicator.run()
            except StoreUnavailable as error:
                warn(str(error))
            time.sleep(interval)


def promote(replica: Address, *, key_file: Address | None = None) -> RemoteSettings:
    """Make a replica a remote of its own, which takes pushes and follows its source no more."""
    from packchain.operations.replicas.promote import promote as promote_replica

    with session_on(replica, key_file, lack=_NO_REPLICAS) as session:
        return settings_of(session, promote_replica(session))


def copy(
    source: Address,
    target: Address,
    *,
    to_key_file: Address | None = None,
    decrypt: bool = False,
    progress: OnProgress | None = None,
    key_file: Address | None = None,
) -> CopyReport:
    """Move all of a git URL or a gitwal remote into a new remote, and verify it.

    As with a first push, that is encrypted if a key is set: `to_key_file`, or else the source's. `decrypt` uses none.
    """
    from packchain.operations.copy.copy import copy_remote, copy_repository

    if decrypt and to_key_file is not None:
        raise InvalidInput("a copy is either decrypted or given a new key; ask for one of the two")
    with local_errors():
        location, url = locate(target), plain_git_url(os.fspath(source))
        make_folders_above(location)
    with session_on(location, to_key_file or key_file, progress) as new:
        has_key = not decrypt and new.settings.key_file is not None
        # A key that is merely set for other remotes does not stand in the way of bundles.
        encrypt = has_key and (new.engine != BUNDLE_ENGINE or to_key_file is not None)
        if url is not None:
            return copy_repository(url, new, encrypt)
        with session_on(source, key_file, progress) as old:
            return copy_remote(old, new, encrypt, keep_secret=not decrypt)


@contextmanager
def _replicator(
    source: Address, replica: Address, grace_hours: float | None, progress: OnProgress | None, key_file: Address | None
) -> Iterator["Replicator"]:
    from packchain.operations.replicas.replicate import Replicator

    origin, location = locate(source), locate(replica)
    with session_on(location, key_file, progress, _NO_REPLICAS) as session, ExitStack() as cleanup:
        grace = session.settings.grace_hours if grace_hours is None else checked_grace(grace_hours)
        yield Replicator(
            lambda: cleanup.enter_context(session_on(origin, key_file)), session, grace, is_direct=not origin.options
        )
