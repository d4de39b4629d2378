"""`gitwal restore`: undoing what the log records."""

from collections.abc import Sequence
from itertools import count

from packchain.chains.state.lfs_index import with_entries
from packchain.chains.state.log import history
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
from .bring_back import Brought, bring_back
from .log import logged_name
from .protect import check_unprotected


def restore(session: Session, ref: str, to: int | None = None) -> RefChange:
    """Undo the ref's last change, or give it the value that it had just after the entry `to`."""
    expected: dict[str, str | None] = {}

    def work(transaction: Transaction) -> RefChange:
        start = transaction.state
        log = list(history(session.records, start))
        name = logged_name(start, log, ref, session.alias)
        # Kept from the first start, so that a second never undoes someone else's newer push.
        current = expected.setdefault(name, start.id_of(name))
        undone = _entry_to_undo(start, log, name, to)
        target = undone.changes[name].old if undone else start.refs.get(name)
        change = RefChange(ref=name, old=current, new=target.id if target else None)
        brought = Brought(target, {})
        if target and undone and undone.sequence < start.floor and target.id != current:
            brought = bring_back(transaction, name, target)

        def decide(state: State) -> Proposal[RefChange]:
            check_unmoved(state, name, current)
            if change.new == current:
                return Proposal(None, change)
            _check_allowed(session, state, name, brought.ref)
            index = with_entries(transaction, state.lfs, brought.lfs_files) if brought.lfs_files else state.lfs
            return Proposal(state.with_refs({name: brought.ref})._replace(lfs=index), change)

        return transaction.commit("restore", decide)

    return transact(session, work)


def _entry_to_undo(state: State, log: Sequence[LogRecord], name: str, to: int | None) -> LogRecord | None:
    """The one whose old value is wanted; None if the ref has not moved since `to`."""
    unbroken = [entry for entry, sequence in zip(log, count(state.sequence, -1)) if entry.sequence == sequence]
    moves = [entry for entry in unbroken if name in entry.changes and entry.changes[name].moves]
    if to is None:
        if not moves:
            raise RefNotFound(
                f"no change to {printable(name)} is left in the log, which gc trims; push it from a clone that has it"
            )
        return moves[0]
    if not (oldest := state.sequence - len(unbroken)) <= to <= state.sequence:
        raise RefNotFound(f"the log cannot go back to entry {to}; choose from {oldest} to {state.sequence}")
    return next((entry for entry in reversed(moves) if entry.sequence > to), None)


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
