"""`gitwal promote`."""

from contextlib import suppress

from packchain.chains.state.session import MAX_STARTS, Session
from packchain.chains.state.transaction import RECENT_SWAPS
from packchain.errors import Refused, StoreUnavailable, warn
from packchain.formats.state import State
from packchain.formats.state_file import encode_state
from packchain.stores.interface import SwapConflict


def promote(session: Session) -> State:
    """The new epoch gives all later objects names that no paused run of `replicate` can be about to delete."""
    for attempt in range(MAX_STARTS):
        state, version = session.read_state()
        if not state.replica:
            if not attempt:
                warn(f"{session.store.name} is no replica, so it takes pushes already")
            return state
        if not state.revision:
            raise Refused("the first run of `gitwal replicate` never finished, so the replica is empty; run that again")
        promoted = state._replace(
            replica=None,
            epoch=state.epoch + 1,
            sweeps=(),
            revision=state.revision + 1,
            swaps=(session.new_id(), *state.swaps)[:RECENT_SWAPS],
            uses_rename_lock=state.uses_rename_lock or session.store.needs_fence,
        )
        with suppress(SwapConflict):
            session.store.swap_state(encode_state(promoted), version)
            return promoted
    raise StoreUnavailable("`gitwal replicate` keeps changing the replica; stop it, and try again")
