"""`gitwal retention`: a window for undoing that the remote itself keeps."""

from packchain.chains.state.session import Session
from packchain.chains.state.transaction import change_state
from packchain.errors import InvalidInput
from packchain.formats.state import State
from packchain.settings import MAX_GRACE_HOURS


def set_retention(session: Session, seconds: int) -> State:
    """Set how long the log keeps what it can undo, and return the new state. 0 removes the setting."""
    if not 0 <= seconds <= MAX_GRACE_HOURS * 3600:
        raise InvalidInput("a retention is from 0, which lifts it, to 100 years; give one in that range")
    return change_state(
        session, "retention", lambda state: state._replace(policy=state.policy._replace(retention=seconds or None))
    )
