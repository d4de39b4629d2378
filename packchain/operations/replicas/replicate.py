"""`gitwal replicate`: copy the missing objects, swap the replica's state, and then drop what the source has swept.

An ordinary run copies only what is new. An *audit* also compares all the replica's objects with what the source
needs and stores. That is how swept objects are found, whichever sweep took them and whichever run copied them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

from packchain.chains.state.session import MAX_STARTS, Session, Snapshot
from packchain.errors import (
    AccessDenied,
    ObjectDamaged,
    RemoteDamaged,
    RemoteNotFound,
    StateDamaged,
    StoreError,
    StoreUnavailable,
)
from packchain.formats.state import Policy, Replica, State
from packchain.formats.state_file import encode_state
from packchain.reports import Amount, ReplicaReport, amount, amount_of
from packchain.stores.interface import STATE_FILE, StoredState, SwapConflict
from packchain.stores.keys.access import NoKeyForRemote
from packchain.text import DAY

from .garbage import DropPlan, ReplicaGarbage
from .lineage import Lineage
from .marker import write_marker
from .scan import Scan
from .transfer import Transfer

Result = TypeVar("Result")

# The longest time between two audits. A run that was killed can leave objects of which no state knows.
AUDIT_SECONDS = DAY


class Replicator:
    """Brings one replica up to date with its source, as often as `run` is called.

    The source is opened late, and its state is always read after the replica's. Otherwise another run could
    take the replica further meanwhile, and the source would seem to have rolled back.
    """

    def __init__(
        self, open_source: Callable[[], Session], replica: Session, grace_hours: float, *, is_direct: bool = True
    ) -> None:
        self._open_source = open_source
        self._replica = replica
        self._grace_seconds = grace_hours * 3600
        self._is_direct = is_direct
        self._copied = amount([])
        self._dropped = amount([])
        self._is_first_run = True
        self._needs_audit = False
        """Whether a transfer was begun and not committed, which may have left objects behind."""
        self._undecided: set[str] = set()
        """The unneeded objects that the source still stored at the last audit."""
        self._runs_since_audit = 0

    @cached_property
    def _source(self) -> Session:
        return self._open_source()

    @cached_property
    def _garbage(self) -> ReplicaGarbage:
        return ReplicaGarbage(self._source, self._replica, self._grace_seconds)

    def run(self, *, verify: bool = False) -> ReplicaReport:
        """Catch up once. `verify` reads all of the replica, and mends what is lost or damaged, the state included."""
        self._copied = amount([])
        self._dropped = amount([])
        self._runs_since_audit += 1
        for _ in range(MAX_STARTS):
            with suppress(SwapConflict):  # Another run, or a promotion, has changed the replica's state.
                report = self._try_once(verify)
                self._is_first_run = False
                return report
        raise StoreUnavailable("other runs keep changing the replica; let one finish, and try again")

    def _try_once(self, verify: bool) -> ReplicaReport:
        try:
            known = self._read_replica()
        except StateDamaged as error:
            if not verify:
                raise RemoteDamaged(
                    f"the {STATE_FILE} of {self._replica.store.name} {error.problem}; "
                    "if that is the replica, run `gitwal replicate --verify`"
                ) from None
            self._replace_damaged_state()
            # The new state has no time of an audit, so this makes one, and finds what the old state had condemned.
            return replace(self._try_once(verify=False), changed=True)
        scan = Scan(self._replica) if verify and known and known.state.replica else None
        try:
            return self._reading_source(partial(self._catch_up, known, scan))
        except RemoteNotFound as error:
            if known and not known.state.replica:
                raise RemoteNotFound(
                    f"there is no gitwal remote at {self._source.store.name}, and {self._replica.store.name} is no "
                    "replica; the arguments seem to be swapped, and SOURCE comes first"
                ) from error
            raise

    def _read_replica(self) -> Snapshot | None:
        """The replica's state. If the user joined after its last run, the source's data keys open it."""
        try:
            return self._replica.find_stored_state()
        except NoKeyForRemote:
            self._source.read_state()
            self._replica.store.keys.borrow(self._source.store.keys.keyring)
            return self._replica.find_stored_state()

    def _reading_source(self, read: Callable[[State], Result]) -> Result:
        """Run `read` on the source's newest state, and again if gc overtakes it. Damage is said to be the source's."""

        def read_with_keys(snapshot: Snapshot) -> Result:
            # The replica's next state has the keyring of this one, whatever the source has by then.
            self._replica.store.keys.use(self._source.store.keys.keyring)
            return read(snapshot.state)

        try:
            return self._source.reading(read_with_keys)
        except ObjectDamaged as error:
            error.args = (f"{self._source.store.name}: {error}",)
            raise

    def _catch_up(self, known: Snapshot | None, scan: Scan | None, newest: State) -> ReplicaReport:
        """Take the replica from its state `known`, if it has one, to the source's state `newest`."""
        newest.check_understood()
        known = known or self._create(newest)
        section = Lineage(self._source, self._replica, newest).check_state(known.state)
        is_behind = newest.revision != known.state.revision
        is_audit = scan is not None or self._is_audit_due(known.state, section, newest)
        if not is_behind and not is_audit:
            return self._report(newest, changed=False)

        self._needs_audit = True
        held = dict(self._replica.store.list_objects())
        usable = held.keys() & scan.sound if scan else held.keys()
        # A new keyring may have a new data key, and the marker must not stay under the old one.
        has_marker = section.marker in usable and known.state.keyring == newest.keyring
        section = self._with_marker(section, newest, has_marker=has_marker)
        transfer = Transfer(self._source, self._replica, newest, scan.sound if scan else None)
        needed = transfer.all_needed() if is_audit else transfer.needed_beyond(held, known.state)
        self._copy(transfer, needed - usable)

        if is_behind:
            section = section._replace(updated=self._now())
        if is_audit:
            unneeded = held.keys() - needed - {section.marker}
            plan = self._garbage.plan(newest, unneeded, section.condemned)
            self._swap(newest, section._replace(condemned=plan.condemned, audited=self._now()), known)
            self._drop(plan, held)
        else:
            self._swap(newest, section, known)
        self._needs_audit = False
        return self._report(newest, changed=is_behind or bool(self._copied.objects or self._dropped.objects))

    def _is_audit_due(self, known: State, section: Replica, newest: State) -> bool:
        """Whether the replica may hold something that it should condemn or delete now."""
        if section.audited is None or self._needs_audit:
            return True
        if newest.epoch != known.epoch or any(map(self._garbage.is_ripe, section.condemned)):
            return True
        # A shorter grace asks for fresher knowledge. A follower has that from `_has_source_deleted_more`.
        interval = min(self._grace_seconds, AUDIT_SECONDS) if self._is_first_run else AUDIT_SECONDS
        if abs(self._now() - section.audited) >= interval:
            return True
        return self._has_source_deleted_more()

    def _has_source_deleted_more(self) -> bool:
        """Whether the source has deleted an object that it still stored at the last audit.

        Gc deletes after its swap, so that can happen while the source's state stays as it is. Looking costs a
        listing, so it is done only in the 1st, 2nd, 4th, 8th, ... run after the audit.
        """
        is_power_of_two = self._runs_since_audit.bit_count() == 1
        return is_power_of_two and self._garbage.still_in_source(self._undecided) != self._undecided

    def _create(self, newest: State) -> Snapshot:
        """Give a new replica a state before any object, so that nobody can push to it or take it for damaged.

        Its revision of 0 tells readers that it is unfinished. Releases 1.0.0 and 1.1.0 do not look at that, so it
        also lists the source's refs: they then fail on a missing object, where no refs would read as an empty remote.
        """
        self._replica.store.require(bool(self._source.store.encrypted))
        self._replica.warn_of_neighbours()
        self._replica.store.prepare()
        policy = Policy(hash=newest.policy.hash, head=newest.policy.head)
        unfinished = State(newest.remote, newest.refs, policy, lfs=newest.lfs, keyring=newest.keyring)
        return self._swap(unfinished, self._new_section(), Snapshot(unfinished, version=None))

    def _replace_damaged_state(self) -> None:
        """Mend a replica whose state is lost or garbled. Readers keep failing until its objects are whole again."""
        store = self._replica.store
        try:
            garbled = store.read_raw_state()
        except StateDamaged as error:
            raise StoreError(
                f"the {STATE_FILE} of {store.name} {error.problem}; move it away, and run this again"
            ) from None
        with suppress(StateDamaged):
            self._read_replica()
            raise SwapConflict  # Another run has mended it, so `garbled` may be a good state.
        # Without a state, only the source can tell whether the replica's objects are encrypted.
        store.require(self._reading_source(lambda _: bool(self._source.store.encrypted)))
        self._reading_source(partial(self._rebuild, garbled, Scan(self._replica)))

    def _rebuild(self, garbled: StoredState | None, scan: Scan, newest: State) -> None:
        newest.check_understood()
        transfer = Transfer(self._source, self._replica, newest, scan.sound)
        needed = transfer.all_needed()
        Lineage(self._source, self._replica, newest).check_objects(scan, needed)
        section = self._with_marker(self._new_section(), newest, has_marker=False)
        self._copy(transfer, needed - scan.sound)
        version = None
        if garbled:
            self._replica.store.set_aside(garbled.data)
            version = garbled.version
        self._swap(newest, section, Snapshot(State(newest.remote, {}), version))

    def _new_section(self) -> Replica:
        return Replica(self._source.store.name, self._is_direct, updated=self._now(), nonce="")

    def _with_marker(self, section: Replica, newest: State, *, has_marker: bool) -> Replica:
        if has_marker:
            return section
        return section._replace(marker=write_marker(self._replica, newest.remote, self._source.store.name))

    def _copy(self, transfer: Transfer, ids: set[str]) -> None:
        try:
            transfer.copy(ids)
        finally:
            self._copied = _sum(self._copied, transfer.copied)

    def _swap(self, state: State, section: Replica, known: Snapshot) -> Snapshot:
        """Replace `known` with the source's state, to which the `replica` section is added."""
        store = self._replica.store
        section = section._replace(source=self._source.store.name, is_direct=self._is_direct)
        state = state._replace(
            replica=section._replace(nonce=self._replica.new_id()),
            uses_rename_lock=known.state.uses_rename_lock or store.needs_fence,
        )
        store.flush()
        return Snapshot(state, store.swap_state(encode_state(state), known.version))

    def _drop(self, plan: DropPlan, held: dict[str, int]) -> None:
        """Delete the dead objects, and the halves of writes that killed runs have left."""
        self._undecided = plan.undecided
        self._runs_since_audit = 0
        self._replica.store.delete(sorted(plan.dead))
        with suppress(AccessDenied):  # Credentials that may not delete are enough while nothing is dead.
            self._replica.store.clear_unfinished(before=self._replica.world.now() - self._grace_seconds)
        self._dropped = _sum(self._dropped, amount_of(plan.dead, held))

    def _report(self, newest: State, *, changed: bool) -> ReplicaReport:
        return ReplicaReport(
            source=self._source.store.name,
            url=self._replica.store.name,
            changed=changed,
            sequence=newest.sequence,
            copied=self._copied,
            dropped=self._dropped,
        )

    def _now(self) -> int:
        return int(self._replica.world.now())


def _sum(one: Amount, other: Amount) -> Amount:
    return Amount(objects=one.objects + other.objects, bytes=one.bytes + other.bytes)
