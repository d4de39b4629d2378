"""`gitwal init`."""

from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Transaction, transact
from packchain.formats.state import State


def create(session: Session, encrypt: bool) -> State:
    """As with `git init`, a remote that exists is left as it is."""

    def work(transaction: Transaction) -> State:
        transaction.create_remote()
        return transaction.state

    state = transact(session, work, session.find_state() or session.unborn_state(encrypt))
    if encrypt:
        session.store.require(True)
    return state
