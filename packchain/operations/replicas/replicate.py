"""`gitwal replicate`: the missing objects, then the state, then what the source has collected.

A swept object is never needed again, so dropping one is safe however late it happens. The grace window is for
people: until it ends, the replica still has what a purge took from the source.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

from packchain.chains.state.log import history
from packchain.chains.state.session import MAX_STARTS, Session, Snapshot
from packchain.errors import ObjectDamaged, Refused, StoreUnavailable
from packchain.formats.frame import Frame, encode_frame
from packchain.formats.garbage import MAX_LISTED, decode_garbage, encode_garbage
from packchain.formats.log import decode_entry
from packchain.formats.state import Replica, State, Tombstone
from packchain.formats.state_file import encode_state
from packchain.reports import Amount, ReplicaReport, amount, amount_of
from packchain.stores.interface import SwapConflict
from packchain.tasks import map_ahead

from .transfer import Transfer


class Replicator:
    def __init__(
        self, open_source: Callable[[], Session], replica: Session, grace_hours: float, *, is_direct: bool = True
    ) -> None:
        """The source is always read after the replica, so that it cannot seem to be behind."""
        self._open_source = open_source
        self._replica = replica
        self._grace_seconds = grace_hours * 3600
        self._is_direct = is_direct
        self._copied = self._dropped = amount([])

    @cached_property
    def _source(self) -> Session:
        return self._open_source()

    def run(self, *, verify: bool = False) -> ReplicaReport:
        """`verify` reads all of the replica, and copies again what is lost or damaged."""
        self._copied = self._dropped = amount([])
        changed = False
        for _ in range(MAX_STARTS):
            with suppress(SwapConflict):  # Another run, or a promotion.
                known = self._replica.find_state()
                before, after = self._source.reading(partial(self._catch_up, known, verify))
                changed |= before != after
                if not self._ripe(after):
                    return ReplicaReport(
                        source=self._source.store.name,
                        url=self._replica.store.name,
                        changed=changed,
                        sequence=after.sequence,
                        copied=self._copied,
                        dropped=self._dropped,
                    )
        raise StoreUnavailable("other runs keep changing the replica; let one finish, and try again")

    def _catch_up(self, known: Snapshot | None, verify: bool, newest: Snapshot) -> tuple[State, State]:
        """The replica's state, before and after."""
        state = newest.state
        state.check_understood()
        known = known or self._create(state)
        marker = self._check_follows(known.state, state)
        ripe = self._ripe(known.state)
        if state.revision == known.state.revision and not ripe and not verify:
            return known.state, known.state
        transfer, held = Transfer(self._source, self._replica, state), dict(self._replica.store.list_objects())
        condemned = [item for item in marker.condemned if item not in ripe]
        has_swept = state.epoch != known.state.epoch and known.state.revision
        needed = transfer.all_needed() if has_swept or ripe or verify else transfer.needed_beyond(held, known.state)
        sound = self._sound(needed.intersection(held)) if verify else held.keys()
        self._copied = _sum(self._copied, transfer.copy(needed - sound))
        dead = (self._named_by(ripe) | {item.ids for item in ripe}) - needed
        if has_swept:
            waiting = self._named_by(condemned) | {item.ids for item in condemned}
            condemned += self._condemn(state, held.keys() - needed - dead - waiting)
        after = self._swap(state, tuple(condemned), known)
        self._replica.store.delete(sorted(dead))
        if ripe:
            self._replica.store.clear_unfinished(self._replica.world.now() - max(self._grace_seconds, 3600))
        self._dropped = _sum(self._dropped, amount_of(dead, held))
        return known.state, after.state

    def _create(self, state: State) -> Snapshot:
        """Empty, and marked before any object, so that nobody can push to it or take it for a damaged remote."""
        self._replica.store.require(bool(self._source.store.encrypted))
        self._replica.store.prepare()
        empty = State(state.remote, {})
        return self._swap(
            empty._replace(policy=empty.policy._replace(hash=state.policy.hash)), (), Snapshot(empty, None)
        )

    def _check_follows(self, known: State, state: State) -> Replica:
        source, replica = self._source.store.name, self._replica.store.name
        known.check_understood()
        if not known.replica:
            raise Refused(f"{replica} is a remote of its own, not a replica; name an empty place")
        if known.remote != state.remote or self._source.store.encrypted != self._replica.store.encrypted:
            raise Refused(
                f"{source} is another remote than the one that {replica} follows; check both, or name an empty place"
            )
        if not self._descends(known, state):
            raise Refused(
                f"{source} has rolled back, and lacks changes that {replica} has; "
                "run `gitwal promote` to keep those, or replicate to an empty place"
            )
        return known.replica

    def _descends(self, known: State, state: State) -> bool:
        if state.revision < known.revision or state.sequence < known.sequence or state.epoch < known.epoch:
            return False
        if known.swaps and (swap := state.swap_at(known.revision)):
            return swap == known.swaps[0]
        if not known.log:
            return True
        own = self._replica.records.get(known.log, decode_entry)
        for entry in history(self._source.records, state):
            if entry.sequence == own.sequence + 1 and entry.previous:
                return entry.previous == known.log
            if entry.sequence == own.sequence:
                return own.swap.startswith(entry.swap)
        if not self._replica.settings.accept_rollback:
            raise Refused(
                f"the log of {self._source.store.name} no longer reaches back to the replica, so a rollback would go "
                "unseen; if there was none, run once with GITWAL_ACCEPT_ROLLBACK=true"
            )
        return True

    def _sound(self, ids: set[str]) -> set[str]:
        def is_sound(id: str) -> bool:
            with suppress(ObjectDamaged):
                return bool(next(self._replica.store.read_raw([id])))
            return False

        order = sorted(ids)
        return {id for id, sound in zip(order, map_ahead(is_sound, order, 8), strict=True) if sound}

    def _ripe(self, state: State) -> list[Tombstone]:
        now, condemned = self._replica.world.now(), state.replica.condemned if state.replica else ()
        return [item for item in condemned if now >= item.time + self._grace_seconds]

    def _named_by(self, tombstones: list[Tombstone]) -> set[str]:
        named: set[str] = set()
        for item in tombstones:
            with suppress(ObjectDamaged):  # What it named is found again after the next sweep.
                named |= self._replica.records.get(item.ids, decode_garbage)
        return named

    def _condemn(self, state: State, unneeded: set[str]) -> list[Tombstone]:
        """What the source still has, it may need again."""
        swept = self._source.records.get_many([sweep.ids for sweep in state.sweeps], decode_garbage)
        unsure = unneeded.difference(*swept)
        kept = self._source.store.sizes() if unsure else {}
        gone = unneeded - {id for id in unsure if (self._source.store.exists(id) if kept is None else id in kept)}
        if not gone:
            return []
        body = encode_garbage(sorted(gone)[:MAX_LISTED], self._replica.new_id())
        return [
            Tombstone(
                int(self._replica.world.now()),
                self._replica.store.write(encode_frame(Frame("garbage", state.epoch, body))),
            )
        ]

    def _swap(self, state: State, condemned: tuple[Tombstone, ...], known: Snapshot) -> Snapshot:
        store, now = self._replica.store, int(self._replica.world.now())
        marker = Replica(self._source.store.name, self._is_direct, now, self._replica.new_id(), condemned)
        state = state._replace(replica=marker, uses_rename_lock=known.state.uses_rename_lock or store.needs_fence)
        store.flush()
        return Snapshot(state, store.swap_state(encode_state(state), known.version))


def _sum(one: Amount, other: Amount) -> Amount:
    return Amount(objects=one.objects + other.objects, bytes=one.bytes + other.bytes)
