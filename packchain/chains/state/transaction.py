"""The one way to change a remote: write objects, then swap the state."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from packchain.backoff import delay, with_jitter
from packchain.errors import GitwalError, ObjectMissing, StoreUnavailable
from packchain.formats.frame import Frame, encode_frame
from packchain.formats.log import LogRecord, changes_between, encode_entry
from packchain.formats.state import State
from packchain.formats.state_file import encode_state
from packchain.stores.interface import SwapConflict
from packchain.stores.wrappers.retries import StoreStalled

from .session import MAX_STARTS, Session, Snapshot

Result = TypeVar("Result")

RECENT_SWAPS = 32
# Every conflict is another writer's success, so patience here costs nothing but time.
MAX_SWAPS = 500
MAX_UNANSWERED_SWAPS = 9
_SHORTEST_PAUSE = 0.01
_LONGEST_PAUSE = 2.0


class Proposal(NamedTuple, Generic[Result]):
    state: State | None
    """None where there is nothing to change."""
    result: Result
    forced: tuple[str, ...] = ()
    """For the log."""


class _Attempt(NamedTuple, Generic[Result]):
    state: State
    result: Result
    is_logged: bool


class StartAgain(Exception):
    """What the transaction wrote or builds on may have been collected or replaced."""


def transact(session: Session, work: Callable[["Transaction"], Result], snapshot: Snapshot | None = None) -> Result:
    """Run `work`, from the start again whenever the collector has overtaken it."""
    for _ in range(MAX_STARTS):
        try:
            return session.reading(lambda start: work(Transaction(session, start)), snapshot)
        except StartAgain:
            snapshot = None
    raise StoreUnavailable("maintenance kept overtaking this change; run it less often, and try again")


def change_state(session: Session, action: str, change: Callable[[State], State]) -> State:
    """Make a change that writes no objects of its own, and return the state that it led to."""

    def decide(state: State) -> Proposal[State]:
        changed = change(state)
        return Proposal(None if changed == state else changed, changed)

    return transact(session, lambda transaction: transaction.commit(action, decide))


class Transaction:
    def __init__(self, session: Session, snapshot: Snapshot) -> None:
        snapshot.state.check_writable()
        self.session = session
        self.snapshot = snapshot
        self.bytes_written = 0
        self.written: set[str] = set()
        self.counts_against_quota = True
        self._first_epoch = snapshot.state.epoch
        self._in_doubt = False  # Whether a swap went unanswered, and its fate is still unknown.

    @property
    def state(self) -> State:
        """The newest that this transaction has seen."""
        return self.snapshot.state

    def put(self, kind: str, body: bytes, attachment: bytes = b"") -> str:
        self.create_remote()
        # Under a new epoch the same content gets a new name, which no earlier dead list can hold.
        data = encode_frame(Frame(kind, self.state.epoch, body, attachment))
        id = self.session.store.write(data)
        self.written.add(id)
        self.bytes_written += len(data)
        return id

    def create_remote(self) -> None:
        """Give a new remote its state before any object, so that objects without a state mean damage."""
        if self.state.revision:
            return
        self.session.store.prepare()
        unborn = self.state

        def decide(state: State) -> Proposal[None]:
            if state.remote != unborn.remote:
                raise StartAgain
            return Proposal(state, None)

        self.commit("init", decide)

    def commit(self, action: str, decide: Callable[[State], Proposal[Result]], options: Sequence[str] = ()) -> Result:
        """Swap in what `decide` makes of the state, asking it again after each conflict."""
        try:
            return self._commit(action, decide, options)
        except GitwalError as error:
            if not self._in_doubt:
                raise
            raise StoreUnavailable(
                f"the change may or may not have landed, so fetch before you repeat it: {error}"
            ) from error

    def _commit(self, action: str, decide: Callable[[State], Proposal[Result]], options: Sequence[str]) -> Result:
        attempts: list[_Attempt[Result]] = []
        unanswered = 0
        for count in range(MAX_SWAPS):
            proposal = decide(self.state)
            if proposal.state is None:
                return proposal.result
            if self.state.epoch != self._first_epoch:
                self._check_nothing_died(proposal.state)
            stamped = self._stamp(proposal.state, action, options, proposal.forced)
            attempts.append(_Attempt(stamped, proposal.result, is_logged=stamped.sequence != self.state.sequence))
            failure = self._swap(stamped)
            if failure is None:
                return proposal.result
            self._pause(count if isinstance(failure, SwapConflict) else unanswered + 3)
            if self.read_again():
                landed = next(filter(self._has_landed, attempts), None)
                # The version that they expect is gone, so none can land later.
                attempts, unanswered, self._in_doubt = [], 0, False
                if landed:
                    return landed.result
            elif (unanswered := unanswered + _weight(failure)) >= MAX_UNANSWERED_SWAPS:
                raise failure if isinstance(failure, StoreUnavailable) else _keeps_refusing()
        raise StoreUnavailable("too many others are changing the remote at once; try again")

    def _stamp(self, proposed: State, action: str, options: Sequence[str], forced: tuple[str, ...]) -> State:
        """Give the state its swap id, and a log entry if refs or settings change."""
        before = self.state
        swap = self.session.new_id()
        after = proposed._replace(revision=before.revision + 1, swaps=(swap, *before.swaps)[:RECENT_SWAPS])
        changes = changes_between(before, after)
        if changes or after.policy != before.policy:
            entry = LogRecord(
                remote=after.remote,
                sequence=before.sequence + 1,
                revision=after.revision,
                swap=swap,
                previous=before.log,
                time=int(self.session.world.now()),
                who=self.session.settings.who,
                action=action,
                options=tuple(options),
                changes=changes,
                policy=after.policy,
                forced=forced,
            )
            after = after._replace(log=self.put("log", encode_entry(entry)), sequence=entry.sequence)
        used = after.used + (self.bytes_written if self.counts_against_quota else 0)
        return after._replace(used=used, uses_rename_lock=after.uses_rename_lock or self.session.store.needs_fence)

    def _swap(self, state: State) -> SwapConflict | StoreUnavailable | None:
        """Returns what went wrong."""
        data = encode_state(state)
        self.session.store.flush()
        try:
            self.snapshot = Snapshot(state, self.session.store.swap_state(data, self.snapshot.version))
        except SwapConflict as conflict:
            return conflict
        except StoreUnavailable as silence:
            self._in_doubt = True
            return silence
        self._in_doubt = False
        return None

    def _pause(self, failures: int) -> None:
        world = self.session.world
        world.sleep(with_jitter(delay(failures, _SHORTEST_PAUSE, _LONGEST_PAUSE), 0.25, world.random_bytes))

    def read_again(self) -> bool:
        """Take up the newest state, and tell whether it is another."""
        before = self.snapshot
        self.snapshot = self.session.read_state() if before.version else self.session.find_state() or before
        if before.version is not None and self.state.remote != before.state.remote:
            raise StartAgain
        return self.snapshot.version != before.version

    def _has_landed(self, attempt: _Attempt[Result]) -> bool:
        """A swap that was reported lost or refused may have landed, and others may have built on it."""
        tried = attempt.state
        if swap := self.state.swap_at(tried.revision):
            return swap == tried.swaps[0]
        # What needs no log entry, such as a collection, can be done twice.
        if not attempt.is_logged or self.state.sequence < tried.sequence:
            return False
        from .log import entry_at

        entry = entry_at(self.session.records, self.state, tried.sequence)
        if entry is None and self._in_doubt:
            raise StoreUnavailable("the store's reply was lost, and the log has been trimmed since")
        return entry is not None and entry.swap == tried.swaps[0]

    def _check_nothing_died(self, proposed: State) -> None:
        """The collector has swept since this began: commit only if it took nothing that the change refers to."""
        from packchain.formats.garbage import decode_garbage

        from .liveness import ObjectGraph

        sweeps = [sweep for sweep in self.state.sweeps if sweep.epoch > self._first_epoch]
        if len(sweeps) != self.state.epoch - self._first_epoch:
            raise StartAgain
        self.session.store.flush()
        graph = ObjectGraph(self.session.records)
        try:
            dead = self.session.records.get_many([sweep.ids for sweep in sweeps], decode_garbage)
            # All the way down: a page can outlive a dead page that it links to.
            referred = self.written | graph.of_chains(set(proposed.chains()) - set(self.state.chains()))
        except ObjectMissing:
            raise StartAgain from None
        if any(referred & ids for ids in dead):
            raise StartAgain


def _weight(failure: Exception) -> int:
    """A stall has cost a whole timeout."""
    return 5 if isinstance(failure, StoreStalled) else 1


def _keeps_refusing() -> StoreUnavailable:
    return StoreUnavailable("the store keeps refusing to replace state.yaml; check that no cache stands before it")
