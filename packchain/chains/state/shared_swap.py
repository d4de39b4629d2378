"""Group commit: the transactions that wait for one remote in one process share a compare-and-swap.

Each has stored its own objects. Each then proposes its change to the state that the one before it has proposed, and
gets its own log entry and its own outcome. So the result is as if they had swapped in turn, and one that fails does
not hold up the others. Conflicts and lost replies are handled once for all, by the code of any `Transaction`.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Generic, NamedTuple

from packchain.errors import GitwalError, StoreUnavailable
from packchain.formats.log import LogRecord, encode_entry
from packchain.formats.state import State

from .log import checkpoint_of, folds_of
from .proposal import Proposal, Result, log_entry
from .session import Session, Snapshot
from .transaction import IN_DOUBT, StartAgain, Transaction


class _Commit(Generic[Result]):
    """One call of `Transaction.commit` that waits for a swap."""

    result: Result

    def __init__(
        self,
        transaction: Transaction,
        action: str,
        propose: Callable[[State], Proposal[Result]],
        options: Sequence[str],
    ) -> None:
        self.transaction = transaction
        self.action = action
        self.propose = propose
        self.options = options
        self.is_finished = False
        # This stands if a bug strikes, so that no waiting thread takes its change for committed.
        self.error: Exception | None = StoreUnavailable(f"{IN_DOUBT}: the swap was cut short")


class _SharedEntries(NamedTuple):
    """The log entries that were stored for one try at a shared swap."""

    revision: int
    swap: str
    ids: list[str]


class SwapQueue:
    """The commits that wait for one remote. Whichever thread comes first takes along all that are waiting."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: list[_Commit[Any]] = []
        self._is_swapping = False
        self._last_revision = 0
        self._unsettled: list[_SharedEntries] = []
        """Those of swaps that may have lost, and that have not been dealt with yet."""

    def commit(
        self,
        transaction: Transaction,
        action: str,
        propose: Callable[[State], Proposal[Result]],
        options: Sequence[str],
    ) -> Result:
        """Do what `Transaction.commit` does, in the next swap."""
        transaction.session.store.flush()  # Here, so that a slow upload does not hold up the others.
        commit = _Commit(transaction, action, propose, options)
        group = self._wait_for_turn(commit)
        if group:
            try:
                self._commit_group(group, transaction)
            finally:
                self._finish(group)
        if commit.error:
            raise commit.error
        return commit.result

    def _wait_for_turn(self, commit: _Commit[Any]) -> list[_Commit[Any]]:
        """The commits for this thread to make. There are none if another thread has seen to this one."""
        with self._changed:
            self._waiting.append(commit)
            self._changed.wait_for(lambda: commit.is_finished or not self._is_swapping)
            if commit.is_finished:
                return []
            self._is_swapping = True
            group = self._waiting
            self._waiting = []
            return group

    def _finish(self, group: list[_Commit[Any]]) -> None:
        with self._changed:
            for commit in group:
                commit.is_finished = True
            self._is_swapping = False
            self._changed.notify_all()

    def _commit_group(self, group: list[_Commit[Any]], own: Transaction) -> None:
        """Give each commit its outcome. The requests go through the session of `own`, this thread's transaction."""
        session = own.session
        try:
            # No commit may be judged by a state that is older than the one that it began with.
            is_alone = len(group) == 1 and own.state.revision >= self._last_revision
            shared = _SharedTransaction(session, own.snapshot if is_alone else session.read_state(), self._unsettled)
        except GitwalError as error:
            for commit in group:
                commit.error = error
                commit.transaction.leave_shared_swap(is_in_doubt=False)
            return
        shared.commit_all(group)
        self._last_revision = shared.state.revision
        with suppress(GitwalError, StartAgain):  # What is left is tried again after the next swap.
            self._disarm_lost_entries(session, shared.snapshot)

    def _disarm_lost_entries(self, session: Session, snapshot: Snapshot) -> None:
        """Keep the entries of a shared swap that has lost from misleading a repair by release 1.0.0 or 1.1.0.

        Those take an entry for committed if another links to it, as the entries of one swap do. So such entries are
        deleted. Where that cannot be done, a checkpoint is stored, since every repair starts after the newest.
        """
        state = snapshot.state
        decided = [entries for entries in self._unsettled if entries.revision <= state.revision]
        not_landed = [entries for entries in decided if state.swap_at(entries.revision) != entries.swap]
        if not_landed and not _try_to_delete(session, state, not_landed):
            checkpoint = checkpoint_of(state, session.new_id(), folds_of(session.records, state))
            Transaction(session, snapshot).put("checkpoint", checkpoint)
            session.store.flush()
        self._unsettled = [entries for entries in self._unsettled if entries not in decided]


def _try_to_delete(session: Session, state: State, not_landed: list[_SharedEntries]) -> bool:
    """Delete the entries, if the state proves that other swaps took their place, and if this client may delete."""
    if not all(state.swap_at(entries.revision) for entries in not_landed):
        return False
    try:
        session.store.delete([id for entries in not_landed for id in entries.ids])
    except GitwalError:
        return False
    return True


class _Step(NamedTuple):
    """What one commit of a group has made of the state before it."""

    commit: _Commit[Any]
    before: State
    proposal: Proposal[Any]


class _SharedTransaction(Transaction):
    """Commits the changes of other transactions. It stores only their log entries."""

    def __init__(self, session: Session, snapshot: Snapshot, stored_entries: list[_SharedEntries]) -> None:
        """Each try that writes several log entries is added to `stored_entries`."""
        super().__init__(session, snapshot)
        self._stored_entries = stored_entries
        self._failures: dict[_Commit[Any], Exception] = {}
        """The commits whose own proposal has failed. They take no part in a later try."""

    def commit_all(self, group: list[_Commit[Any]]) -> None:
        """Commit the group with one swap, and give each of its commits a result or an error of its own."""
        try:
            steps = self._commit_alone("", lambda state: self._propose_all(group, state), ())
        except (GitwalError, StartAgain) as error:
            if self._in_doubt and isinstance(error, StartAgain):  # No commit may be made a second time.
                error = StoreUnavailable(f"{IN_DOUBT}: the remote was replaced, or its keys were")
            for commit in group:
                commit.error = error if self._in_doubt else self._failures.get(commit, error)
                commit.transaction.leave_shared_swap(is_in_doubt=self._in_doubt)
            return
        # The try that has landed may be an earlier one, in which a commit still took part that has failed since.
        results = {step.commit: step.proposal.result for step in steps}
        for commit in group:
            if commit in results:
                commit.result = results[commit]
                commit.error = None
                commit.transaction.note_landed(self.snapshot)
            else:
                commit.error = self._failures[commit]
                commit.transaction.leave_shared_swap(is_in_doubt=False)

    def _propose_all(self, group: list[_Commit[Any]], state: State) -> Proposal[list[_Step]]:
        steps = []
        for commit in group:
            if commit in self._failures:
                continue
            try:
                proposal = commit.transaction.propose_for_shared_swap(
                    self.snapshot._replace(state=state), commit.propose
                )
            except Exception as error:  # Its own thread raises it.
                self._failures[commit] = error
                continue
            steps.append(_Step(commit, state, proposal))
            state = proposal.state or state
        if any(step.proposal.state for step in steps):
            return Proposal(state, steps)
        if self._in_doubt:
            raise StoreUnavailable("the store's reply was lost")  # That swap may yet land.
        return Proposal(None, steps)

    def _wait_for_turn(self) -> None:
        """A group does not wait, since all the process's writers are waiting behind it."""

    def _write_log(self, after: State, proposal: Proposal[Any], action: str, options: Sequence[str]) -> State:
        """Write an entry for each commit that changes refs or settings. They have the same revision and swap id."""
        entries: list[LogRecord] = []
        for commit, before, own in proposal.result:
            entry = log_entry(commit.transaction.session, before, own, commit.action, commit.options)
            if entry:
                entries.append(entry)
        first = after.sequence + 1
        ids: list[str] = []
        if len(entries) > 1:
            self._stored_entries.append(_SharedEntries(after.revision, after.swaps[0], ids))
        for entry in entries:
            stamped = entry._replace(
                sequence=after.sequence + 1,
                previous=after.log,
                revision=after.revision,
                swap=after.swaps[0],
                first=first if len(entries) > 1 else None,
            )
            ids.append(self.put("log", encode_entry(stamped)))
            after = after._replace(log=ids[-1], sequence=stamped.sequence)
        return after
