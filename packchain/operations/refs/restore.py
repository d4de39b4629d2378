"""`gitwal restore`: undoing what the log records."""

from collections.abc import Sequence

from packchain.chains.state.log import live_entries
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Proposal, Transaction, transact
from packchain.errors import RefNotFound, Refused
from packchain.formats.log import LogRecord
from packchain.formats.names import BRANCHES, Namespace, matches_any, name_conflict
from packchain.formats.state import Ref, State
from packchain.reports import RefChange
from packchain.text import printable

from .ancestry import descends_from
from .branches import check_deletable, check_unmoved
from .log import logged_name
from .protect import check_unprotected


def restore(session: Session, ref: str, to: int | None = None) -> RefChange:
    """Undo the ref's last change, or give it the value that it had just after the entry `to`."""
    expected: dict[str, str | None] = {}

    def work(transaction: Transaction) -> RefChange:
        log = list(live_entries(session.records, transaction.state))
        name = logged_name(transaction.state, log, ref)
        # Kept from the first start, so that a second never undoes someone else's newer push.
        current = expected.setdefault(name, transaction.state.id_of(name))
        target = _earlier_value(transaction.state, log, name, to)
        change = RefChange(ref=name, old=current, new=target.id if target else None)

        def decide(state: State) -> Proposal[RefChange]:
            check_unmoved(state, name, current)
            if change.new == current:
                return Proposal(None, change)
            _check_allowed(session, state, name, target)
            return Proposal(state.with_refs({name: target}), change)

        return transaction.commit("restore", decide)

    return transact(session, work)


def _earlier_value(state: State, log: Sequence[LogRecord], name: str, to: int | None) -> Ref | None:
    moves = [entry for entry in log if name in entry.changes and entry.changes[name].moves]
    if to is None:
        if not moves:
            raise RefNotFound(
                f"no change to {printable(name)} is left in the log, which gc trims; push it from a clone that has it"
            )
        return moves[0].changes[name].old
    if not state.floor - 1 <= to <= state.sequence:
        raise RefNotFound(f"the log cannot go back to entry {to}; choose from {state.floor - 1} to {state.sequence}")
    later = [entry for entry in moves if entry.sequence > to]
    return later[-1].changes[name].old if later else state.refs.get(name)


def _check_allowed(session: Session, state: State, name: str, target: Ref | None) -> None:
    current = state.refs.get(name)
    if target is None:
        check_deletable(state, name)
    elif current is None:
        if obstacle := Namespace(state.refs).obstacle(name):
            raise Refused(f"{name_conflict(name, obstacle)}; delete that ref first")
    elif matches_any(name, state.policy.protected) and not (
        name.startswith(BRANCHES) and descends_from(session.records, target, current)
    ):
        check_unprotected(state, name)
