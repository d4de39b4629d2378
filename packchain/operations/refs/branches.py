"""`gitwal set-head` and `gitwal delete-branch`."""

from packchain.chains.state.session import Session
from packchain.chains.state.transaction import change_state
from packchain.errors import Refused
from packchain.formats.state import State
from packchain.reports import RefChange
from packchain.text import printable

from .names import existing_branch
from .protect import check_unprotected


def set_head(session: Session, branch: str) -> State:
    def change(state: State) -> State:
        head = existing_branch(state, branch, session.alias)
        return state._replace(policy=state.policy._replace(head=head))

    return change_state(session, "set-head", change)


def set_unborn_head(session: Session, ref: str) -> None:
    """Point HEAD at a branch that need not exist yet."""
    change_state(session, "set-head", lambda state: state._replace(policy=state.policy._replace(head=ref)))


def delete_branch(session: Session, branch: str) -> RefChange:
    """Delete a branch, unless it is HEAD, is protected, or is pushed to meanwhile."""
    start = session.read_state().state
    name = existing_branch(start, branch, session.alias)

    def change(state: State) -> State:
        check_unmoved(state, name, start.id_of(name))
        check_deletable(state, name)
        return state.with_refs({name: None})

    change_state(session, "delete-branch", change)
    return RefChange(ref=name, old=start.id_of(name), new=None)


def check_unmoved(state: State, name: str, expected: str | None) -> None:
    """Refuse to change a ref that someone else has changed since the command read it."""
    if state.id_of(name) != expected:
        raise Refused(f"{printable(name)} was changed a moment ago; look at `gitwal log`, and try again")


def check_deletable(state: State, name: str) -> None:
    if name == state.policy.head:
        raise Refused(f"{printable(name)} is the remote's HEAD and cannot be deleted; run `gitwal set-head` first")
    check_unprotected(state, name)
