"""The limit on a remote's size, which binds pushes and LFS uploads."""

from packchain.chains.state.session import Session
from packchain.chains.state.transaction import change_state
from packchain.errors import InvalidInput, warn
from packchain.formats.limits import MAX_NUMBER
from packchain.formats.state import State
from packchain.text import format_size


def quota_objection(state: State, size: int) -> str | None:
    """Return the reason to refuse `size` more bytes, or None if they fit."""
    quota = state.policy.quota
    if quota is None or state.used + size <= quota:
        return None
    return (
        f"over quota: {format_size(size)} more would pass the remote's {format_size(quota)}, "
        f"of which {format_size(state.used)} is used; see `gitwal quota`"
    )


def set_quota(session: Session, size: int) -> State:
    """Set the quota in bytes, and recount what is used. A size of 0 lifts the quota."""
    from packchain.chains.state.liveness import ObjectGraph

    if not 0 <= size <= MAX_NUMBER:
        raise InvalidInput(f"{size} is no quota; give a number of bytes, or 0 for none")
    graph = ObjectGraph(session.records)

    def change(state: State) -> State:
        if size:
            live = graph.of_content(state)
            used = sum(item.size for item in session.store.list_objects() if item.id in live)
            state = state._replace(used=used)
        return state._replace(policy=state.policy._replace(quota=size or None))

    state = change_state(session, "quota", change)
    if size and size <= state.used:
        warn(
            f"{session.store.name} uses {format_size(state.used)}, so a quota of {format_size(size)} refuses every "
            "push of new data; if that is not meant, set a larger one, like 500M or 2GiB"
        )
    return state
