"""Checking a change against what gc has swept since the change began."""

from collections.abc import Set

from packchain.errors import ObjectMissing
from packchain.formats.garbage import decode_garbage
from packchain.formats.state import State

from .liveness import ObjectGraph
from .session import Session


def may_refer_to_dead(session: Session, newest: State, proposed: State, since_epoch: int, written: Set[str]) -> bool:
    """Whether the sweeps after `since_epoch` may have taken an object that was written, or that a new chain needs."""
    sweeps = [sweep for sweep in newest.sweeps if sweep.epoch > since_epoch]
    if len(sweeps) != newest.epoch - since_epoch:
        return True  # One of those epochs has no dead list, so anything may have died.
    session.store.flush()
    new_chains = set(proposed.chains()) - set(newest.chains())
    try:
        dead_lists = session.records.get_many([sweep.ids for sweep in sweeps], decode_garbage)
        # Each chain is walked to its end, since a manifest can outlive a dead one that it links to.
        referred_to = written | ObjectGraph(session.records).of_chains(new_chains)
    except ObjectMissing:
        return True
    return any(referred_to & dead for dead in dead_lists)
