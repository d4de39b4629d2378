"""`gitwal promote`: making a replica a remote of its own."""

from contextlib import suppress

from packchain.chains.state.session import MAX_STARTS, Session
from packchain.chains.state.transaction import RECENT_SWAPS
from packchain.errors import GitwalError, Refused, StoreUnavailable, no_remote, warn
from packchain.formats.state import State
from packchain.formats.state_file import encode_state
from packchain.stores.interface import SwapConflict


def promote(session: Session) -> State:
    """Remove the `replica` section from the state, and return the new state.

    The epoch is raised too. That gives all later objects names that no paused run of `replicate` is about to delete.
    """
    for attempt in range(MAX_STARTS):
        snapshot = session.find_stored_state()
        if snapshot is None:
            raise no_remote(session.store.name)
        state = snapshot.state
        if not state.replica:
            if attempt == 0:
                warn(f"{session.store.name} is no replica, so it takes pushes already")
            return state
        if state.is_unfinished_replica:
            raise never_finished()
        promoted = state._replace(
            replica=None,
            epoch=state.epoch + 1,
            sweeps=(),
            revision=state.revision + 1,
            swaps=(session.new_id(), *state.swaps)[:RECENT_SWAPS],
            uses_rename_lock=state.uses_rename_lock or session.store.needs_fence,
        )
        with suppress(SwapConflict):
            session.store.swap_state(encode_state(promoted), snapshot.version)
            if state.replica.marker:
                delete_markers(session, [state.replica.marker])
            if state.keyring:
                _warn_of_members(session)
            return promoted
    raise StoreUnavailable("`gitwal replicate` keeps changing the replica; stop it, and try again")


def _warn_of_members(session: Session) -> None:
    from packchain.chains.state.keyrings import members_of

    names = ", ".join(member.name for member in members_of(session.store.keys.for_writing()))
    warn(f"the members are those of the replica's last run ({names}); remove anyone who has left since")


def delete_markers(session: Session, ids: list[str]) -> None:
    """Delete the markers of a replica that has been promoted. One that stays is only garbage, which gc clears."""
    with suppress(GitwalError):
        session.store.delete(ids)


def never_finished() -> Refused:
    """The error for promoting a replica that holds no whole state of its source."""
    return Refused("the first run of `gitwal replicate` never finished, so the replica is empty; run that again")
