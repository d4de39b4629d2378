"""Replicas: read-only second copies of a remote."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from packchain.errors import StoreUnavailable, warn
from packchain.operations.remote.addresses import locate
from packchain.operations.remote.status import settings_of
from packchain.progress import OnProgress
from packchain.reports import RemoteSettings, ReplicaReport
from packchain.settings import checked_grace

from .sessions import Address, checked_interval, session_on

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

    with session_on(replica, key_file, bundles_lack=_NO_REPLICAS) as session:
        return settings_of(session, promote_replica(session))


@contextmanager
def _replicator(
    source: Address, replica: Address, grace_hours: float | None, progress: OnProgress | None, key_file: Address | None
) -> Iterator["Replicator"]:
    from packchain.operations.replicas.replicate import Replicator

    origin, location = locate(source), locate(replica)
    with session_on(location, key_file, progress, bundles_lack=_NO_REPLICAS) as session, ExitStack() as cleanup:
        grace = session.settings.grace_hours if grace_hours is None else checked_grace(grace_hours)
        yield Replicator(
            lambda: cleanup.enter_context(session_on(origin, key_file, bundles_lack=_NO_REPLICAS)),
            session,
            grace,
            is_direct=not origin.options,
        )
