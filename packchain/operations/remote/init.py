"""Creating an empty remote, for `gitwal init`."""

from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Transaction, transact
from packchain.formats.state import State


def create(session: Session, encrypt: bool) -> tuple[State, bool]:
    """Create the remote, and return its state and whether it is new. As with `git init`, one that exists is kept."""

    def work(transaction: Transaction) -> tuple[State, bool]:
        is_new = not transaction.state.revision
        transaction.create_remote()
        return transaction.state, is_new

    snapshot = session.find_state() or session.unborn_state(encrypt)
    state, is_new = transact(session, work, snapshot)
    if encrypt:
        session.store.require(True)  # A remote that was there already may be plain.
    return state, is_new
