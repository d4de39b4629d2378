"""Deciding what one run of gc deletes. Nothing here writes or deletes.

Each stored object falls into one of four groups:

    live       the state reaches it: through a ref, the retained log, the LFS index or gc's own records
    dead       it is not live, and a tombstone whose grace window has ended names it; this run deletes it
    waiting    it is not live, and a tombstone whose grace window has not ended names it
    marked     it is not live, and no tombstone names it; this run records it in a new tombstone

A tombstone is *ripe* once its grace window has ended. With a grace of 0, garbage that would be marked is dead at once.
"""

from collections.abc import Callable, Iterable, Mapping, Set
from datetime import datetime
from functools import partial
from typing import NamedTuple

from packchain.chains.state.liveness import ObjectGraph
from packchain.chains.state.log import live_entries
from packchain.chains.state.session import Session
from packchain.errors import ObjectMissing
from packchain.formats.garbage import MAX_LISTED, decode_garbage
from packchain.formats.lfs import LfsEntry
from packchain.formats.state import State, Tombstone
from packchain.reports import GcReport, amount, amount_of, moment
from packchain.text import DAY

from .fold_log import Folding, plan_folding

# How many dead lists a state keeps. A writer that began before the oldest of them starts again.
KEPT_SWEEPS = 2

# Finds the LFS files that a state no longer needs, by LFS id. Its second argument tells whether a time is too recent.
FindPrunable = Callable[[State, Callable[[int], bool]], Mapping[str, LfsEntry]]


class GcPlan(NamedTuple):
    """What one run of gc will do, if the state that it was planned for is still current."""

    kept: State
    """The state without the log entries, tombstones and dead lists that this run lets go of."""
    dead: list[str]
    marked: list[str]
    tombstone: Tombstone
    """The tombstone for the marked objects. Its `ids` is empty, since their list is yet to be written."""
    pruned: Mapping[str, LfsEntry]
    """The LFS files to drop from the index, by LFS id."""
    folding: Folding
    used: int
    """The bytes that count against the quota afterwards."""
    report: GcReport


class _Groups(NamedTuple):
    """The content ids in each of the four groups."""

    live: set[str]
    dead: set[str]
    waiting: set[str]
    marked: set[str]


class Planner:
    """Makes a plan from a listing of the store and a state.

    The listing, `sizes`, must be taken before the state is read. An object that was committed in between is then
    live, and one that is written later is not looked at. `purge` overrides the remote's retention.
    """

    def __init__(
        self,
        session: Session,
        sizes: Mapping[str, int],
        grace_hours: float,
        find_prunable: FindPrunable | None = None,
        *,
        purge: bool = False,
    ) -> None:
        self._session = session
        self._sizes = sizes
        self._grace_hours = grace_hours
        self._grace_seconds = grace_hours * 3600
        self._find_prunable = find_prunable
        self._purge = purge
        self._graph = ObjectGraph(session.records)
        self.now = session.world.now()

    def plan(self, state: State) -> GcPlan:
        """Plan a run on this state. Raises if anything live cannot be read, so that nothing is deleted on a guess."""
        # 1. Let go of what has expired: log entries, tombstones, and with `--lfs` the files that no commit points to.
        window = self._undo_window(state)
        kept = self._with_trimmed_log(state, window)
        kept = kept._replace(tombstones=self._unripe_tombstones(state, window))
        ripe = [tombstone for tombstone in state.tombstones if tombstone.ids not in kept.garbage_lists()]
        pruned = self._prunable_lfs_files(kept, window)
        pruned_objects = {entry.file for entry in pruned.values() if entry.file}
        folding = plan_folding(self._session.records, state, kept.floor, int(self.now))

        # 2. What the rest of the state reaches is live. All else in the listing is garbage.
        needed = self._graph.of_state(kept, pruned_objects)
        live = needed | {fold.id for fold in folding.kept}
        garbage = self._sizes.keys() - live

        # 3. Garbage that has waited long enough is dead.
        named_by_unripe = self._named_by(kept.tombstones)
        if self._grace_seconds > 0:
            named_by_ripe = self._named_by(ripe)
            dead = garbage & named_by_ripe
        else:
            dead = garbage - named_by_unripe

        # 4. Gc's own spent lists are dead too. Otherwise every run would leave garbage for the next.
        if dead or ripe or pruned:
            kept = _with_room_for_sweep(kept, prunes_lfs=bool(pruned))
            dead |= set(state.garbage_lists()) - set(kept.garbage_lists())

        # 5. The other garbage is waiting already, or is marked now.
        waiting = (garbage - dead) & named_by_unripe
        marked = garbage - dead - waiting
        if dead or marked:
            self._check_present(needed)

        groups = _Groups(live=live - dead, dead=_capped(dead), waiting=waiting, marked=_capped(marked))
        tombstone = Tombstone(int(self.now), ids="", since=self._newest_trimmed_time(state, kept.floor))
        next_sweep = self._next_sweep(groups, kept.tombstones, tombstone, window)
        return GcPlan(
            kept=kept,
            dead=sorted(groups.dead),
            marked=sorted(groups.marked),
            tombstone=tombstone,
            pruned=pruned,
            folding=folding,
            used=self._used_bytes(kept, pruned_objects),
            report=self._report(groups, next_sweep, kept.floor - state.floor, pruned),
        )

    def _undo_window(self, state: State) -> float:
        """The seconds for which a change can be undone: the grace, or the remote's retention if that is longer."""
        if self._purge or not state.policy.retention:
            return self._grace_seconds
        return max(self._grace_seconds, state.policy.retention)

    def _is_recent(self, window: float, time: int) -> bool:
        """Whether a time lies within the undo window.

        A time far ahead is from a wrong clock, and is not recent. What it would have kept is still marked first,
        and waits for the grace.
        """
        if window == 0:
            return False
        return self.now - window < time <= self.now + max(window, DAY)

    def _with_trimmed_log(self, state: State, window: float) -> State:
        """The state with its floor raised to the oldest recent log entry, or above all entries if none is recent."""
        floor = state.sequence + 1
        for entry in live_entries(self._session.records, state):
            if self._is_recent(window, entry.time):
                floor = min(floor, entry.sequence)
        if floor == state.floor:
            return state
        return state._replace(floor=floor, checkpoint=None)  # The commit writes a new checkpoint.

    def _newest_trimmed_time(self, state: State, floor: int) -> int:
        """The time of the newest log entry that falls below the new floor, or 0 if none does."""
        times = [entry.time for entry in live_entries(self._session.records, state) if entry.sequence < floor]
        return max(times, default=0)

    def _unripe_tombstones(self, state: State, window: float) -> tuple[Tombstone, ...]:
        """The tombstones whose objects must wait for a later run."""
        if window == 0:
            return ()
        unripe = []
        for tombstone in state.tombstones:
            # One that was dated by a clock which is ahead waits from now, or it might wait for years.
            dated = tombstone._replace(time=min(tombstone.time, int(self.now)))
            if self.now < self._ripening_time(dated, window):
                unripe.append(dated)
        return tuple(unripe)

    def _ripening_time(self, tombstone: Tombstone, window: float) -> float:
        """When a tombstone's objects may be deleted.

        Its grace must have ended, and so must the undo window of the changes that it can undo. The second matters
        where a retention was set after the tombstone was written.
        """
        last_change = tombstone.since
        if last_change is None or last_change > self.now + DAY:
            last_change = tombstone.time
        return max(tombstone.time + self._grace_seconds, last_change + window)

    def _prunable_lfs_files(self, kept: State, window: float) -> Mapping[str, LfsEntry]:
        if self._find_prunable is None:
            return {}
        return self._find_prunable(kept, partial(self._is_recent, window))

    def _named_by(self, tombstones: Iterable[Tombstone]) -> set[str]:
        """The content ids on the tombstones' lists."""
        named: set[str] = set()
        for ids in self._session.records.get_many([tombstone.ids for tombstone in tombstones], decode_garbage):
            named |= ids
        return named

    def _check_present(self, needed: Set[str]) -> None:
        """Raise if a live object is lost. Garbage may then be the only other copy of what it held."""
        for id in sorted(needed - self._sizes.keys()):
            if not self._session.store.exists(id):
                raise ObjectMissing(id)

    def _used_bytes(self, kept: State, pruned_objects: Set[str]) -> int:
        """Count the bytes that the quota applies to. Only a push may take a remote over its quota, never a recount."""
        counted = amount_of(self._graph.of_content(kept, pruned_objects), self._sizes).bytes
        if not kept.policy.quota:
            return counted
        return min(counted, max(kept.used, kept.policy.quota))

    def _next_sweep(
        self, groups: _Groups, unripe: Iterable[Tombstone], new: Tombstone, window: float
    ) -> datetime | None:
        """The earliest time at which a later run can delete some of the garbage that this one leaves."""
        tombstones: list[Tombstone] = []
        if groups.waiting:
            tombstones.extend(unripe)
        if groups.marked:
            tombstones.append(new)
        if not tombstones:
            return None
        return moment(min(self._ripening_time(tombstone, window) for tombstone in tombstones))

    def _report(
        self, groups: _Groups, next_sweep: datetime | None, trimmed_entries: int, pruned: Mapping[str, LfsEntry]
    ) -> GcReport:
        return GcReport(
            url=self._session.store.name,
            dry_run=True,
            grace_hours=self._grace_hours,
            live=amount_of(groups.live, self._sizes),
            swept=amount_of(groups.dead, self._sizes),
            marked=amount_of(groups.marked, self._sizes),
            waiting=amount_of(groups.waiting, self._sizes),
            next_sweep=next_sweep,
            trimmed_log_entries=trimmed_entries,
            pruned_lfs=amount(entry.size for entry in pruned.values()),
            undeleted=None,
        )


def _capped(ids: set[str]) -> set[str]:
    """As many of the ids as one garbage list may hold. The next run finds the rest."""
    return set(sorted(ids)[:MAX_LISTED])


def _with_room_for_sweep(kept: State, *, prunes_lfs: bool) -> State:
    """The state without its oldest dead list. A run that prunes LFS files keeps none, so all writers start again."""
    if prunes_lfs:
        return kept._replace(sweeps=())
    return kept._replace(sweeps=kept.sweeps[: KEPT_SWEEPS - 1])
