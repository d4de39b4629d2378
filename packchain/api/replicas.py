"""Replicas: read-only second copies of a remote."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from packchain.errors import StateDamaged, StoreUnavailable, warn
from packchain.operations.remote.addresses import locate
from packchain.operations.remote.status import settings_of
from packchain.operations.replicas.promote import promote as promote_replica
from packchain.operations.replicas.replicate import Replicator
from packchain.progress import OnProgress
from packchain.reports import RemoteSettings, ReplicaReport
from packchain.settings import checked_grace

from .arguments import Address
from .sessions import checked_interval, session_on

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
    """Bring a replica up to date, or make one.

    What the source has collected is dropped after `grace_hours`; with 0, this call drops it. `verify` reads all of
    the replica, and mends from the source whatever is lost or damaged, the state included.
    """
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
    """Replicate every `interval` seconds, and yield a report for each round. An outage only draws a warning."""
    checked_interval(interval)
    with _replicator(source, replica, grace_hours, progress, key_file) as replicator:
        while True:
            try:
                yield replicator.run()
            except StoreUnavailable as error:
                warn(str(error))
            time.sleep(interval)


def promote(replica: Address, *, key_file: Address | None = None) -> RemoteSettings:
    """Make a replica a remote of its own, which takes pushes and follows its source no more.

    If its state is lost or garbled, that is rebuilt as by a repair, with a warning for each doubt.
    """
    with session_on(replica, key_file, bundles_lack=_NO_REPLICAS) as session:
        try:
            state = promote_replica(session)
        except StateDamaged:
            from packchain.operations.doctor.rebuild_state import Notes, rebuild_state

            notes = Notes([], [])
            rebuild_state(session, notes, promote=True)
            for note in (*notes.repairs, *notes.doubts, "run `gitwal doctor --full` to check what it holds"):
                warn(note)
            state = session.read_state().state
        return settings_of(session, state)


@contextmanager
def _replicator(
    source: Address, replica: Address, grace_hours: float | None, progress: OnProgress | None, key_file: Address | None
) -> Iterator[Replicator]:
    """Open the replica for the length of the block. The source is opened when the replicator first needs it."""
    origin = locate(source)
    with session_on(replica, key_file, progress, bundles_lack=_NO_REPLICAS) as session, ExitStack() as cleanup:
        grace = session.settings.grace_hours if grace_hours is None else checked_grace(grace_hours)
        yield Replicator(
            lambda: cleanup.enter_context(session_on(source, key_file, bundles_lack=_NO_REPLICAS)),
            session,
            grace,
            is_direct=not origin.options,
        )
