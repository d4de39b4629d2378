"""`gitwal restore`: giving a ref a value that the log says it had."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from packchain.chains.state.former_chains import still_stored
from packchain.chains.state.lfs_index import with_entries
from packchain.chains.state.proposal import Proposal
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import StartAgain, Transaction, transact
from packchain.errors import ObjectMissing, RefNotFound, Refused
from packchain.formats.log import LogRecord
from packchain.formats.names import BRANCHES, Namespace, matches_any, name_conflict
from packchain.formats.state import Ref, State
from packchain.reports import RefChange, RestorePlan
from packchain.text import printable

from .ancestry import descends_from, forced_refs
from .branches import check_deletable, check_unmoved
from .log import deleted_values, logged_name, read_history
from .protect import check_unprotected
from .revive import RevivedRef, as_stored, chain_that_holds, revive, too_late


def restore(
    session: Session,
    ref: str,
    to: int | None = None,
    *,
    dry_run: bool = False,
    confirm: Callable[[RestorePlan], bool] | None = None,
) -> RefChange:
    """Undo the ref's last change, or give it the value that it had just after the log entry `to`.

    `confirm` sees the plan once, before anything is written, and can stop the restore by returning False.
    """
    restorer = _Restorer(session, ref, to, confirm)
    if dry_run:
        return transact(session, restorer.rehearse)
    return transact(session, restorer.run)


class _Restorer:
    """One restore. Its transaction may start again, but it keeps to the plan that was confirmed."""

    def __init__(
        self, session: Session, ref: str, to: int | None, confirm: Callable[[RestorePlan], bool] | None
    ) -> None:
        self._session = session
        self._typed_ref = ref
        self._to = to
        self._confirm = confirm
        self._change: RefChange | None = None

    def rehearse(self, transaction: Transaction) -> RefChange:
        state = transaction.state
        change, target, is_live = self._plan(state)
        if target and not is_live and change.new != change.old:  # The plan checks only a value that is live.
            _check_allowed(self._session, state, change.ref, as_stored(self._session, state, change.ref, target))
        return change

    def run(self, transaction: Transaction) -> RefChange:
        """Plan the restore, store again what it needs of the garbage, and swap."""
        start = transaction.state
        change, target, is_live = self._plan(start)
        if change.new == change.old:
            return change
        revived = RevivedRef(target) if is_live or target is None else revive(transaction, change.ref, target)

        def propose(state: State) -> Proposal[RefChange]:
            check_unmoved(state, change.ref, change.old)
            if revived.copied_from:
                # A purge may have ended undo since the garbage was read. It must not be reversed from that copy.
                is_swept = state.epoch != start.epoch or not still_stored(self._session, [revived.copied_from])
                if is_swept:
                    raise StartAgain
            _check_allowed(self._session, state, change.ref, revived.ref)
            proposed = state.with_refs({change.ref: revived.ref})
            if revived.lfs_files:
                proposed = proposed._replace(lfs=with_entries(transaction, state.lfs, revived.lfs_files))
            return Proposal(proposed, change)

        return transaction.commit("restore", propose)

    def _plan(self, state: State) -> tuple[RefChange, Ref | None, bool]:
        """The change to make, the value to restore, and whether the log still keeps that value's chain alive."""
        log = list(read_history(self._session, state))
        name = logged_name(state, log, self._typed_ref, self._session.alias)
        moves = _moves_of(state, log, name, self._to)
        undone = _entries_to_undo(moves, name, self._to)
        target = undone[-1].changes[name].old if undone else state.refs.get(name)
        is_live = not undone or undone[-1].sequence >= state.floor
        change = RefChange(ref=name, old=state.id_of(name), new=target.id if target else None)

        if self._change:  # On a second start, never undo someone else's newer push.
            check_unmoved(state, name, self._change.old)
            if change != self._change:
                raise Refused(f"{printable(name)} was changed a moment ago; look at `gitwal log`, and try again")
            return change, target, is_live

        warnings: list[str] = []
        if change.new != change.old:
            if target and not is_live and deleted_values(self._session, state, {target}):
                raise too_late(name, target.id)
            if is_live or target is None:
                _check_allowed(self._session, state, name, target)
            warnings = self._warnings(state, name, target, older_moves=moves[len(undone) :])
        plan = RestorePlan(
            change=change,
            undoes=tuple(entry.sequence for entry in undone),
            undo_with=state.sequence,
            warnings=tuple(warnings),
        )
        if self._confirm and not self._confirm(plan):
            raise Refused("the restore was not confirmed, so nothing was changed")
        self._change = change
        return change, target, is_live

    def _warnings(self, state: State, name: str, target: Ref | None, older_moves: Sequence[LogRecord]) -> list[str]:
        """What the user may not expect: that the ref is deleted, or that commits which were forced away stay lost."""
        warnings = []
        if target is None:
            warnings.append(
                f"this deletes {printable(name)}, as the change that it undoes created that ref; "
                f"`gitwal restore` with --to {state.sequence} brings it back"
            )
        for entry in older_moves:
            old, new = entry.changes[name]
            if old is None or (new and name not in forced_refs(self._session.records, entry)):
                continue
            if not self._is_in_history(old, target) and not deleted_values(self._session, state, {old}):
                kind = "forced push" if new else "deletion"
                warnings.append(
                    f"an earlier {kind} of {printable(name)} (log entry {entry.sequence}) still stands; "
                    f"to get back {old.id[:12]}, which it dropped, run `gitwal restore` with --to {entry.sequence - 1}"
                )
                break
        return warnings

    def _is_in_history(self, commit: Ref, target: Ref | None) -> bool:
        if target is None or target.id == commit.id:
            return target is not None
        with suppress(ObjectMissing):
            # The look-up spares a walk of all history in the usual case.
            is_held = chain_that_holds(self._session, [target.chain], commit.id) is not None
            return is_held and descends_from(self._session.records, target, commit)
        return False


def _moves_of(state: State, log: Sequence[LogRecord], name: str, to: int | None) -> list[LogRecord]:
    """The entries that moved the ref, newest first, as far back as the log has no gap. It must reach back to `to`."""
    oldest = state.sequence
    moves = []
    for entry in log:
        if entry.sequence != oldest:
            break
        oldest -= 1
        if name in entry.changes and entry.changes[name].changes_id:
            moves.append(entry)
    if to is not None and not oldest <= to <= state.sequence:
        raise RefNotFound(f"the log cannot go back to entry {to}; choose from {oldest} to {state.sequence}")
    return moves


def _entries_to_undo(moves: Sequence[LogRecord], name: str, to: int | None) -> Sequence[LogRecord]:
    if to is not None:
        return [entry for entry in moves if entry.sequence > to]
    if not moves:
        raise RefNotFound(
            f"no change to {printable(name)} is left in the log, which gc trims; push it from a clone that has it"
        )
    return moves[:1]


def _check_allowed(session: Session, state: State, name: str, target: Ref | None) -> None:
    """Apply the rules of a forced push. So a protected branch can only be restored forward."""
    current = state.refs.get(name)
    if target is None:
        check_deletable(state, name)
    elif current is None:
        conflicting = Namespace(state.refs).conflicting_ref(name)
        if conflicting:
            raise Refused(f"{name_conflict(name, conflicting)}; delete that ref first")
    elif matches_any(name, state.policy.protected):
        is_fast_forward = name.startswith(BRANCHES) and descends_from(session.records, target, current)
        if not is_fast_forward:
            check_unprotected(state, name)
