"""Deciding what a replica drops.

Being unneeded now is not enough: a push to the source that is under way may build on such an object, and a paused
run would then delete it from under a later state. So a replica drops only what its source has swept, which no later
state can need. The grace window adds no safety. It is for people: until it ends, the replica still has what a purge
took from the source.
"""

from collections.abc import Iterable, Sequence, Set
from contextlib import suppress
from typing import NamedTuple

from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged
from packchain.formats.frame import Frame, encode_frame
from packchain.formats.garbage import MAX_LISTED, decode_garbage, encode_garbage
from packchain.formats.state import State, Tombstone


class DropPlan(NamedTuple):
    """What becomes of the objects that a replica holds and its new state does not need."""

    condemned: tuple[Tombstone, ...]
    """For the new state: the lists of swept objects whose grace window has not ended."""
    dead: set[str]
    """To be deleted once the new state is in place."""
    undecided: set[str]
    """What the source still stores, and may be deleting just now."""


class ReplicaGarbage:
    """Plans a replica's deletions. It writes a list of condemned objects if it needs one, and deletes nothing."""

    def __init__(self, source: Session, replica: Session, grace_seconds: float) -> None:
        self._source = source
        self._replica = replica
        self._grace_seconds = grace_seconds

    def is_ripe(self, tombstone: Tombstone) -> bool:
        """Whether the tombstone's grace window has ended. Without a grace, no clock is asked."""
        return not self._grace_seconds or self._replica.world.now() >= tombstone.time + self._grace_seconds

    def plan(self, newest: State, unneeded: Set[str], condemned: Sequence[Tombstone]) -> DropPlan:
        """Sort the unneeded objects. `newest` is the source's state, and `condemned` the replica's tombstones."""
        now = int(self._replica.world.now())
        kept: list[Tombstone] = []
        waiting: set[str] = set()
        ripe: set[str] = set()
        for tombstone in condemned:
            named = _read_list(self._replica, tombstone.ids) if tombstone.ids in unneeded else set()
            if named and not self.is_ripe(tombstone):
                # One that was dated by a clock which is ahead waits from now, or it might wait for years.
                kept.append(tombstone._replace(time=min(tombstone.time, now)))
                waiting |= named | {tombstone.ids}
            else:
                ripe |= named | {tombstone.ids}  # What a damaged list named is found again below.

        dead = ripe.intersection(unneeded)
        unlisted = set(unneeded) - dead - waiting
        undecided = self.still_in_source(unlisted - self._dead_in_source(newest, unlisted))
        swept = unlisted - undecided
        if not self._grace_seconds:
            dead |= swept
        elif swept:
            kept.append(Tombstone(now, self._write_list(swept, newest.epoch)))
        return DropPlan(tuple(kept), dead, undecided)

    def still_in_source(self, ids: Set[str]) -> set[str]:
        """Those of the objects that the source stores. It costs one listing, or a request each if there is none."""
        if not ids:
            return set()
        stored = self._source.store.sizes()
        if stored is None:
            return {id for id in sorted(ids) if self._source.store.exists(id)}
        return stored.keys() & ids

    def _dead_in_source(self, newest: State, ids: Set[str]) -> set[str]:
        """Those of the objects that the source has listed for deletion, whether or not it has deleted them yet."""
        if not ids:
            return set()
        lists = [sweep.ids for sweep in newest.sweeps]
        if newest.replica:
            lists += [tombstone.ids for tombstone in newest.replica.condemned]
        dead: set[str] = set()
        for list_id in lists:
            dead |= _read_list(self._source, list_id).intersection(ids)
        return dead

    def _write_list(self, ids: Iterable[str], epoch: int) -> str:
        body = encode_garbage(sorted(ids)[:MAX_LISTED], self._replica.new_id())
        return self._replica.store.write(encode_frame(Frame("garbage", epoch, body)))


def _read_list(session: Session, id: str) -> set[str]:
    """The ids on a garbage list. One that is damaged or gone counts as empty, which can only delay a deletion."""
    with suppress(ObjectDamaged):
        return set(session.records.get(id, decode_garbage))
    return set()
