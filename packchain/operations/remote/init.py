"""`gitwal init`."""

from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Transaction, transact
from packchain.formats.state import State


def create(session: Session, encrypt: bool) -> tuple[State, bool]:
    """The state, and whether it is new. As with `git init`, a remote that exists is left as it is."""

    def work(transaction: Transaction) -> tuple[State, bool]:
        is_new = not transaction.state.revision
        transaction.create_remote()
        return transaction.state, is_new

    state, is_new = transact(session, work, session.find_state() or session.unborn_state(encrypt))
    if encrypt:
        session.store.require(True)
    return state, is_new
