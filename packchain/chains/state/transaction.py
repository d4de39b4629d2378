"""The one way to change a remote: write objects, and then replace the state by compare-and-swap.

    def work(transaction):
        id = transaction.put(...)                    # Nobody sees it until a state names it.
        return transaction.commit("push", propose)   # propose(state) returns the next state.

    transact(session, work)

There is no lock, so three things can go wrong, and each has its answer:

- Another writer swaps first. `commit` reads the new state and calls `propose` again. The objects are kept.
  `contention.py` says how long it pauses.
- The store's reply is lost. `commit` finds out whether the swap has landed before it tries again (`attempts.py`).
  So a change is made once, and reported as what happened, or else as in doubt.
- Gc sweeps meanwhile. `commit` goes on only if the change refers to nothing that died (`dead_lists.py`). Otherwise
  `transact` runs `work` again from the start.

On a remote with personal keys, a member may also be removed meanwhile. `key_writes.py` deals with that.
In the gateway, transactions that commit at the same time share one swap. `shared_swap.py` does that.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from packchain.backoff import with_jitter
from packchain.errors import GitwalError, StoreUnavailable
from packchain.formats.frame import Frame, encode_frame
from packchain.formats.log import encode_entry
from packchain.formats.state import State
from packchain.formats.state_file import encode_state
from packchain.stores.interface import SwapConflict
from packchain.stores.keys.data_key import Keyring
from packchain.stores.wrappers.retries import StoreStalled

from .attempts import Attempt, has_landed
from .contention import MAX_OVERTAKEN, pause_after_conflict, pause_after_failure, pause_for_turn
from .proposal import Proposal, Result, log_entry
from .session import MAX_STARTS, Session, Snapshot

if TYPE_CHECKING:
    from .key_writes import KeyWrites

# How many swap ids a state lists.
RECENT_SWAPS = 32
# Every conflict is another writer's success, so patience here costs nothing but time.
MAX_SWAPS = 500
# How many swaps may fail in a row while the state stays the same, which means that the store is at fault.
MAX_UNANSWERED_SWAPS = 9
# A stalled swap has cost a whole timeout, so it counts as this many.
_STALL_WEIGHT = 5

IN_DOUBT = "the change may or may not have landed, so fetch before you repeat it"


class StartAgain(Exception):
    """What the transaction wrote or builds on may have been collected or replaced. `transact` catches this."""


def transact(session: Session, work: Callable[["Transaction"], Result], snapshot: Snapshot | None = None) -> Result:
    """Run `work` in a new transaction, and again whenever gc has overtaken it. `snapshot` spares the first read."""

    def run(start: Snapshot) -> Result:
        transaction = Transaction(session, start)
        try:
            return work(transaction)
        finally:
            transaction.delete_retired_writes()

    for _ in range(MAX_STARTS):
        try:
            return session.reading(run, snapshot)
        except StartAgain:
            snapshot = None
    raise StoreUnavailable("maintenance kept overtaking this change; run it less often, and try again")


def change_state(session: Session, action: str, change: Callable[[State], State]) -> State:
    """Make a change that writes no objects of its own, and return the state that it led to."""

    def propose(state: State) -> Proposal[State]:
        changed = change(state)
        return Proposal(None if changed == state else changed, changed)

    return transact(session, lambda transaction: transaction.commit(action, propose))


class Transaction:
    """One change to a remote, begun at a snapshot. If it never commits, it leaves nothing but garbage."""

    def __init__(self, session: Session, snapshot: Snapshot) -> None:
        snapshot.state.check_writable()
        self.session = session
        self.snapshot = snapshot
        self.bytes_written = 0
        self.written: set[str] = set()
        """The content ids of all that `put` has stored."""
        self.counts_against_quota = True
        self._first_epoch = snapshot.state.epoch
        self._waiting_since = snapshot.state.revision
        self._key_ids: dict[str, str] = {}
        """For each object that was stored encrypted and is not committed yet, the short id of its data key."""
        self._in_doubt = False
        """Whether a swap went unanswered, and its fate is still unknown."""

    @property
    def state(self) -> State:
        """The newest state that this transaction has seen."""
        return self.snapshot.state

    def put(self, kind: str, body: bytes, attachment: bytes = b"") -> str:
        """Store an object and return its content id. It is durable by the time of the swap.

        The object carries the state's epoch. So after a sweep the same content has a new name, which that sweep's
        dead list cannot hold.
        """
        self.create_remote()
        if self.state.keyring and not self._key_writes.is_key_current(self.state, self.bytes_written):
            raise StartAgain
        store = self.session.store
        keyring = store.keys.for_writing() if store.encrypted else None
        id = self._write(Frame(kind, self.state.epoch, body, attachment), keyring)
        if keyring:
            self._key_ids[id] = keyring.newest.short_id
        return id

    def _write(self, frame: Frame, keyring: Keyring | None) -> str:
        data = encode_frame(frame)
        id = self.session.store.write(data, keyring)
        self.written.add(id)
        self.bytes_written += len(data)
        return id

    @cached_property
    def _key_writes(self) -> "KeyWrites":
        from .key_writes import KeyWrites

        return KeyWrites(self.session)

    def delete_retired_writes(self) -> None:
        """Delete what was stored under a data key that has been retired since, and was not committed."""
        keyring = self.session.store.keys.keyring
        if keyring is None or self._in_doubt:
            return
        retired = {id for id, key_id in self._key_ids.items() if key_id != keyring.newest.short_id}
        if retired:
            self._key_writes.delete_uncommitted(retired)

    def create_remote(self) -> None:
        """Give a new remote its state before any object, so that objects without a state mean damage."""
        if self.state.revision > 0:
            return
        self.session.store.prepare()
        unborn = self.state
        if self.session.store.encrypted and self.session.store.keys.needs_first_keyring:
            self._key_writes.create_keyring()

        def propose(state: State) -> Proposal[None]:
            if state.remote != unborn.remote:
                raise StartAgain  # Someone else has created it first.
            return Proposal(state, None)

        self.commit("init", propose)
        keyring = self.session.store.keys.keyring
        if keyring and keyring.has_members:
            self.commit("init", propose)  # Now that there is a state, this one stores the keyring's copy.
            self._key_writes.warn_of_format()

    def commit(self, action: str, propose: Callable[[State], Proposal[Result]], options: Sequence[str] = ()) -> Result:
        """Swap in what `propose` makes of the state, asking it again after each conflict.

        `action` and the push `options` go into the log entry, which is written if refs or settings change.
        """
        if self.session.swap_queue and self.state.revision:
            return self.session.swap_queue.commit(self, action, propose, options)
        return self._commit_alone(action, propose, options)

    def propose_for_shared_swap(
        self, snapshot: Snapshot, propose: Callable[[State], Proposal[Result]]
    ) -> Proposal[Result]:
        """Do this transaction's part of one try at a shared swap. `snapshot` holds the changes that come before it."""
        self._in_doubt = True  # Until it is told what became of the swap.
        if snapshot.state.remote != self.state.remote or snapshot.state.keyring != self.state.keyring:
            self.read_again()  # This session may not know the new keys yet.
            raise StartAgain
        self.snapshot = snapshot
        written_before = self.bytes_written
        proposal = propose(self.state)
        assert not proposal.keyring, "a change of keys takes a swap of its own"
        if self.bytes_written > written_before:
            self.session.store.flush()
        if proposal.state is None:
            return proposal
        self._check_nothing_died(proposal.state)
        return proposal._replace(state=self._with_own_writes(proposal.state))

    def note_landed(self, snapshot: Snapshot) -> None:
        """Record that the change is committed, and part of this snapshot."""
        self.snapshot = snapshot
        self._waiting_since = snapshot.state.revision
        self._in_doubt = False
        self._key_ids.clear()

    def leave_shared_swap(self, *, is_in_doubt: bool) -> None:
        """Record that a shared swap has not committed the change, or that nobody can tell."""
        self._in_doubt = is_in_doubt
        if self.state.keyring and not is_in_doubt:
            with suppress(GitwalError):
                self.session.read_state()  # `delete_retired_writes` goes by the keys that this session has seen.

    def _commit_alone(
        self, action: str, propose: Callable[[State], Proposal[Result]], options: Sequence[str]
    ) -> Result:
        try:
            return self._swap_until_landed(action, propose, options)
        except GitwalError as error:
            if not self._in_doubt:
                raise
            raise StoreUnavailable(f"{IN_DOUBT}: {error}") from error

    def _swap_until_landed(
        self, action: str, propose: Callable[[State], Proposal[Result]], options: Sequence[str]
    ) -> Result:
        attempts: list[Attempt[Result]] = []  # All that were sent against the current version.
        unanswered = 0
        for failures in range(MAX_SWAPS):
            proposal = propose(self.state)
            if proposal.state is None:
                return proposal.result
            self._check_nothing_died(proposal.state)
            proposal = self._with_stored_keyring(proposal)
            stamped = self._stamp(proposal, action, options)
            is_logged = stamped.sequence != self.state.sequence
            attempts.append(Attempt(stamped, proposal.result, is_logged, has_new_keyring=bool(proposal.keyring)))
            failure = self._swap(stamped, proposal.keyring)
            if failure is None:
                return proposal.result

            if isinstance(failure, SwapConflict) and not unanswered:
                self._pause(pause_after_conflict(failures))
            else:
                self._pause(pause_after_failure(unanswered))
            has_state_changed = self.read_again()
            if has_state_changed:
                landed = self._settle(attempts)
                if landed:
                    self.note_landed(self.snapshot)
                    return landed.result
                attempts = []
                unanswered = 0
                self._wait_for_turn()
            else:
                unanswered += _STALL_WEIGHT if isinstance(failure, StoreStalled) else 1
                if unanswered >= MAX_UNANSWERED_SWAPS:
                    raise failure if isinstance(failure, StoreUnavailable) else _keeps_refusing()
        raise StoreUnavailable("too many others are changing the remote at once; try again")

    def _with_stored_keyring(self, proposal: Proposal[Result]) -> Proposal[Result]:
        """Store the proposal's keyring as an object, which its state then names.

        A remote with personal keys gets a new keyring also if its state names none, as after a repair.
        """
        assert proposal.state
        keyring = proposal.keyring
        in_use = self.session.store.keys.keyring
        if not keyring and in_use and in_use.has_members and self.state.revision and not proposal.state.keyring:
            keyring = self._key_writes.reissue(in_use)
        if not keyring:
            return proposal
        id = self._key_writes.store_keyring(keyring)
        return proposal._replace(state=proposal.state._replace(keyring=id), keyring=keyring)

    def _stamp(self, proposal: Proposal[Result], action: str, options: Sequence[str]) -> State:
        """Give the proposed state its revision and swap id, and a log entry if refs, settings or members change."""
        before = self.state
        assert proposal.state
        swaps = (self.session.new_id(), *before.swaps)[:RECENT_SWAPS]
        after = proposal.state._replace(revision=before.revision + 1, swaps=swaps, overtaken=self._overtaken)
        return self._with_own_writes(self._write_log(after, proposal, action, options))

    def _write_log(self, after: State, proposal: Proposal[Result], action: str, options: Sequence[str]) -> State:
        """Store the log entry that leads to `after`, if one is due. Returns that state, naming the entry."""
        entry = log_entry(self.session, self.state, proposal._replace(state=after), action, options)
        if entry is None:
            return after
        if proposal.member:  # Under the new keyring, so that someone who is removed cannot read the entry.
            id = self._write(Frame("log", self.state.epoch, encode_entry(entry)), proposal.keyring)
        else:
            id = self.put("log", encode_entry(entry))
        return after._replace(log=id, sequence=entry.sequence)

    def _with_own_writes(self, state: State) -> State:
        """The state with the bytes that this transaction has stored, and with the lock that its store needs."""
        if self.counts_against_quota:
            state = state._replace(used=state.used + self.bytes_written)
        return state._replace(uses_rename_lock=state.uses_rename_lock or self.session.store.needs_fence)

    def _swap(self, state: State, new_keyring: Keyring | None) -> SwapConflict | StoreUnavailable | None:
        """Make the written objects durable, and send one compare-and-swap. Returns its failure, or None."""
        data = encode_state(state)
        self.session.store.flush()
        try:
            keyring = new_keyring
            if state.keyring and not new_keyring:
                keyring = self._key_writes.keyring_of(state)
            version = self.session.store.swap_state(data, self.snapshot.version, keyring)
        except SwapConflict as conflict:
            self._report_swap(landed=False)
            return conflict
        except StoreUnavailable as no_reply:
            self._in_doubt = True
            return no_reply
        self.note_landed(Snapshot(state, version))
        self._report_swap(landed=True)
        return None

    def _report_swap(self, *, landed: bool) -> None:
        if self.session.on_swap:
            self.session.on_swap(landed)

    def _wait_for_turn(self) -> None:
        """Let those who have waited much longer go first, as long as the state keeps changing."""
        for _ in range(MAX_OVERTAKEN):
            seconds = pause_for_turn(self._overtaken, self.state.overtaken)
            if not seconds:
                return
            self._pause(seconds)
            if not self.read_again():
                return

    @property
    def _overtaken(self) -> int:
        """How many swaps have landed since this transaction began, or last committed."""
        return max(self.state.revision - self._waiting_since, 0)

    def _pause(self, seconds: float) -> None:
        world = self.session.world
        world.sleep(with_jitter(seconds, random_bytes=world.random_bytes))

    def read_again(self) -> bool:
        """Read the newest state into `snapshot`, and tell whether it has changed."""
        before = self.snapshot
        if before.version is None:  # The remote is being created, and need not exist yet.
            self.snapshot = self.session.find_state() or before
        else:
            self.snapshot = self.session.read_state()
            if self.state.remote != before.state.remote:
                raise StartAgain  # It was deleted and made anew, without this transaction's objects.
        return self.snapshot.version != before.version

    def _settle(self, attempts: list[Attempt[Result]]) -> Attempt[Result] | None:
        """Find which attempt has landed, if any. The version that they expect is gone, so no other still can."""
        landed = None
        for attempt in attempts:
            if has_landed(self.session.records, attempt, self.state, was_unanswered=self._in_doubt):
                landed = attempt
                break
        self._in_doubt = False
        for attempt in attempts:
            if attempt.has_new_keyring:
                self._key_writes.delete_keyring_if_lost(self.state, attempt.state, attempt.is_logged)
        return landed

    def _check_nothing_died(self, proposed: State) -> None:
        """Raise `StartAgain` unless the sweeps since the transaction began took nothing that the change refers to."""
        if self.state.epoch == self._first_epoch:
            return
        from .dead_lists import may_refer_to_dead

        if may_refer_to_dead(self.session, self.state, proposed, self._first_epoch, self.written):
            raise StartAgain


def _keeps_refusing() -> StoreUnavailable:
    return StoreUnavailable("the store keeps refusing to replace state.yaml; check that no cache stands before it")
