"""Garbage collection beside live pushes.

One swap both sweeps what an earlier run condemned and condemns what is unreachable now. Safety rests on
the epoch, never on the clock: see docs/architecture.md.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from packchain.chains.state.lfs_index import with_entries
from packchain.chains.state.liveness import ObjectGraph
from packchain.chains.state.log import checkpoint_of, live_entries
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Proposal, Transaction, transact
from packchain.errors import GitwalError, ObjectMissing, warn
from packchain.formats.garbage import MAX_LISTED, decode_garbage, encode_garbage
from packchain.formats.lfs import LfsEntry
from packchain.formats.state import State, Sweep, Tombstone
from packchain.reports import GcReport, amount, amount_of, moment
from packchain.text import DAY, printable

from .fold_log import Folding, plan_folding, write_folds
from .lfs_prune import LfsPruner

# A writer that began before the oldest of these starts again.
KEPT_SWEEPS = 2
_DELETED_AT_ONCE = 1000

FindPrunable = Callable[[State, Callable[[int], bool]], Mapping[str, LfsEntry]]


class GcPlan(NamedTuple):
    kept: State
    """The state without what this run lets go of."""
    dead: list[str]
    marked: list[str]
    tombstone: Tombstone
    """For the marked ones, whose list is yet to be written."""
    pruned: Mapping[str, LfsEntry]
    folding: Folding
    used: int
    report: GcReport


def collect(
    session: Session, grace_hours: float, *, dry_run: bool = False, lfs: bool = False, purge: bool = False
) -> GcReport:
    """`purge` overrides the remote's retention."""
    # A missing remote is an error, not an empty listing.
    if replica := session.read_state().state.replica:
        warn(f"{session.store.name} is a replica, and follows the upkeep of {printable(replica.source)}")
        return idle_report(session.store.name, grace_hours, dry_run)
    with ExitStack() as cleanup:
        find_prunable = LfsPruner(session, cleanup).find if lfs else None
        # Listed before the state is read, so that whatever is listed and committed by then counts as live.
        planner = Planner(session, dict(session.store.list_objects()), grace_hours, find_prunable, purge=purge)
        if dry_run:
            return session.reading(lambda snapshot: planner.plan(snapshot.state).report)
        plan = transact(session, lambda transaction: _commit(transaction, planner))
    report = replace(plan.report, dry_run=False)
    try:
        _delete(session, plan.dead)
        session.store.clear_unfinished(session.world.now() - grace_hours * 3600)
    except GitwalError as error:
        return replace(report, undeleted=str(error))
    return report


def idle_report(url: str, grace_hours: float, dry_run: bool) -> GcReport:
    nothing = amount([])
    return GcReport(
        url=url,
        dry_run=dry_run,
        grace_hours=grace_hours,
        live=nothing,
        swept=nothing,
        marked=nothing,
        waiting=nothing,
        next_sweep=None,
        trimmed_log_entries=0,
        pruned_lfs=nothing,
        undeleted=None,
    )


class Planner:
    def __init__(
        self,
        session: Session,
        listed: Mapping[str, int],
        grace_hours: float,
        find_prunable: FindPrunable | None = None,
        *,
        purge: bool = False,
    ) -> None:
        self._session = session
        self._listed = listed
        self._grace_hours = grace_hours
        self._find_prunable = find_prunable
        self._graph = ObjectGraph(session.records)
        self._purge = purge
        self.now = session.world.now()

    def plan(self, state: State) -> GcPlan:
        """Raises if anything live cannot be read, so that nothing is deleted on a guess."""
        window = max(self._grace_hours * 3600, 0 if self._purge else state.policy.retention or 0)
        kept = self._without_expired(state, window)
        pruned = self._find_prunable(kept, partial(self._is_young, window)) if self._find_prunable else {}
        pruned_files = {entry.file for entry in pruned.values() if entry.file}
        folding = plan_folding(self._session.records, state, kept.floor, int(self.now))
        needed = self._graph.of_state(kept, pruned_files)
        live = needed | {fold.id for fold in folding.kept}
        garbage = self._listed.keys() - live
        ripe = [tombstone for tombstone in state.tombstones if tombstone.ids not in kept.garbage_lists()]
        dead = garbage & self._named_by(ripe) if self._grace_hours else garbage - self._named_by(kept.tombstones)
        if dead or ripe or pruned:
            # The collector's own spent records go at once, or every run would leave work for the next.
            kept = kept._replace(sweeps=() if pruned else kept.sweeps[: KEPT_SWEEPS - 1])
            dead |= set(state.garbage_lists()) - set(kept.garbage_lists())
        waiting = (garbage - dead) & self._named_by(kept.tombstones)
        dead_list, marked = sorted(dead)[:MAX_LISTED], sorted(garbage - dead - waiting)[:MAX_LISTED]
        trimmed = (entry.time for entry in live_entries(self._session.records, state) if entry.sequence < kept.floor)
        tombstone = Tombstone(int(self.now), "", max(trimmed, default=0))
        times = [self._ripens(item, window) for item in (*kept.tombstones * bool(waiting), *[tombstone] * bool(marked))]
        report = GcReport(
            url=self._session.store.name,
            dry_run=True,
            grace_hours=self._grace_hours,
            live=amount_of(live - dead, self._listed),
            swept=amount_of(dead_list, self._listed),
            marked=amount_of(marked, self._listed),
            waiting=amount_of(waiting, self._listed),
            next_sweep=moment(min(times)) if times else None,
            trimmed_log_entries=kept.floor - state.floor,
            pruned_lfs=amount(entry.size for entry in pruned.values()),
            undeleted=None,
        )
        if dead or marked:
            self._check_present(needed)
        used = amount_of(self._graph.of_content(kept, pruned_files), self._listed).bytes
        if state.policy.quota:
            used = min(used, max(state.used, state.policy.quota))  # Only a push may take a remote over it.
        return GcPlan(kept, dead_list, marked, tombstone, pruned, folding, used, report)

    def _is_young(self, window: float, time: int) -> bool:
        """A time far ahead is from a wrong clock. What it would keep is still marked, and waits, before it goes."""
        return bool(window) and self.now - window < time <= self.now + max(window, DAY)

    def _ripens(self, tombstone: Tombstone, window: float) -> float:
        """After its grace, and the window after the changes that it can undo: a retention may have been set since."""
        since = tombstone.since
        if since is None or since > self.now + DAY:
            since = tombstone.time
        return max(tombstone.time + self._grace_hours * 3600, since + window)

    def _without_expired(self, state: State, window: float) -> State:
        log = live_entries(self._session.records, state)
        floor = min((entry.sequence for entry in log if self._is_young(window, entry.time)), default=state.sequence + 1)
        # One that a clock set ahead of this one waits its window from now.
        dated = (tombstone._replace(time=min(tombstone.time, int(self.now))) for tombstone in state.tombstones)
        return state._replace(
            floor=floor,
            checkpoint=state.checkpoint if floor == state.floor else None,
            tombstones=tuple(item for item in dated if self.now < self._ripens(item, window) and window),
        )

    def _named_by(self, tombstones: Sequence[Tombstone]) -> set[str]:
        lists = self._session.records.get_many([tombstone.ids for tombstone in tombstones], decode_garbage)
        return set().union(*lists)

    def _check_present(self, live: set[str]) -> None:
        """While a chunk is lost, garbage may be the only other copy of what it held."""
        for id in sorted(live - self._listed.keys()):
            if not self._session.store.exists(id):
                raise ObjectMissing(id)


def _commit(transaction: Transaction, planner: Planner) -> GcPlan:
    session = transaction.session
    transaction.counts_against_quota = False

    def record(ids: list[str]) -> str:
        return transaction.put("garbage", encode_garbage(ids, session.new_id()))

    def decide(state: State) -> Proposal[GcPlan]:
        plan = planner.plan(state)
        after = plan.kept
        if after.floor != state.floor:
            folds = write_folds(transaction, plan.folding, int(planner.now))
            after = after._replace(
                checkpoint=transaction.put("checkpoint", checkpoint_of(state, session.new_id(), folds))
            )
        if plan.marked:
            after = after._replace(tombstones=(*after.tombstones, plan.tombstone._replace(ids=record(plan.marked))))
        if plan.pruned:
            # No dead list is kept, so every push under way starts again and sees what was pruned.
            markers = {oid: entry._replace(file=None, was=entry.file) for oid, entry in plan.pruned.items()}
            index = with_entries(transaction, state.lfs, markers)
            after = after._replace(epoch=state.epoch + 1, lfs=index, lfs_prunes=state.lfs_prunes + 1)
            # An earlier try may have left these very nodes behind as garbage.
            plan = plan._replace(dead=[id for id in plan.dead if id not in transaction.written])
        elif plan.dead:
            sweep = Sweep(state.epoch + 1, record(plan.dead))
            after = after._replace(epoch=sweep.epoch, sweeps=(sweep, *after.sweeps))
        is_idle = after == state and not (state.policy.quota and plan.used < state.used)
        return Proposal(None if is_idle else after._replace(used=plan.used), plan)

    return transaction.commit("gc", decide)


def _delete(session: Session, dead: list[str]) -> None:
    progress = session.count("Deleting", len(dead), "objects")
    for start in range(0, len(dead), _DELETED_AT_ONCE):
        session.store.delete(dead[start : start + _DELETED_AT_ONCE])
        progress.add(_DELETED_AT_ONCE)
    progress.finish()
