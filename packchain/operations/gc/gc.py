"""Garbage collection beside live pushes.

One swap both sweeps what an earlier run condemned and condemns what is unreachable now. Safety rests on
the epoch, never on the clock: see docs/architecture.md.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from packchain.chains.state.lfs_index import with_entries
from packchain.chains.state.liveness import Reach
from packchain.chains.state.log import checkpoint_of, live_entries
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Proposal, Transaction, transact
from packchain.errors import GitwalError, ObjectMissing
from packchain.formats.garbage import MAX_LISTED, decode_garbage, encode_garbage
from packchain.formats.lfs import LfsEntry
from packchain.formats.state import State, Sweep, Tombstone
from packchain.reports import GcReport, amount, amount_of, moment

from .lfs_prune import LfsPruner

# A writer that began before the oldest of these starts again.
KEPT_SWEEPS = 2
_DELETED_AT_ONCE = 1000

FindPrunable = Callable[[State, float], Mapping[str, LfsEntry]]


class GcPlan(NamedTuple):
    kept: State
    """The state without what this run lets go of."""
    dead: list[str]
    marked: list[str]
    pruned: Mapping[str, LfsEntry]
    report: GcReport


def collect(session: Session, grace_hours: float, *, dry_run: bool = False, lfs: bool = False) -> GcReport:
    session.read_state()  # A missing remote is an error, not an empty listing.
    with ExitStack() as cleanup:
        find_prunable = LfsPruner(session, cleanup).find if lfs else None
        # Listed before the state is read, so that whatever is listed and committed by then counts as live.
        planner = Planner(session, dict(session.store.list_objects()), grace_hours, find_prunable)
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


class Planner:
    def __init__(
        self,
        session: Session,
        listed: Mapping[str, int],
        grace_hours: float,
        find_prunable: FindPrunable | None = None,
    ) -> None:
        self._session = session
        self._listed = listed
        self._grace_hours = grace_hours
        self._find_prunable = find_prunable
        self._reach = Reach(session.records)
        self.now = session.world.now()
        # Without grace, nothing is spared for a time stamp that another clock set ahead of this one.
        self._cutoff = self.now - grace_hours * 3600 if grace_hours else float("inf")

    def plan(self, state: State) -> GcPlan:
        """Raises if anything live cannot be read, so that nothing is deleted on a guess."""
        kept = self._without_expired(state)
        pruned = self._find_prunable(kept, self._cutoff) if self._find_prunable else {}
        live = self._reach.of_state(kept, {entry.file for entry in pruned.values() if entry.file})
        garbage = self._listed.keys() - live
        ripe = [tombstone for tombstone in state.tombstones if tombstone not in kept.tombstones]
        dead = garbage & self._named_by(ripe) if self._grace_hours else set(garbage)
        if dead or ripe or pruned:
            # The collector's own spent records go at once, or every run would leave work for the next.
            kept = kept._replace(sweeps=() if pruned else kept.sweeps[: KEPT_SWEEPS - 1])
            dead |= set(state.garbage_lists()) - set(kept.garbage_lists())
        waiting = (garbage - dead) & self._named_by(kept.tombstones)
        dead_list, marked = sorted(dead)[:MAX_LISTED], sorted(garbage - dead - waiting)[:MAX_LISTED]
        times = [tombstone.time for tombstone in kept.tombstones if waiting] + ([self.now] if marked else [])
        report = GcReport(
            url=self._session.store.name,
            dry_run=True,
            grace_hours=self._grace_hours,
            live=amount_of(live - dead, self._listed),
            swept=amount_of(dead_list, self._listed),
            marked=amount_of(marked, self._listed),
            waiting=amount_of(waiting, self._listed),
            next_sweep=moment(min(times) + self._grace_hours * 3600) if times else None,
            trimmed_log_entries=kept.floor - state.floor,
            pruned_lfs=amount(entry.size for entry in pruned.values()),
            undeleted=None,
        )
        if dead or marked:
            self._check_present(live)
        return GcPlan(kept, dead_list, marked, pruned, report)

    def _without_expired(self, state: State) -> State:
        young = [entry.sequence for entry in live_entries(self._session.records, state) if entry.time > self._cutoff]
        floor = min(young, default=state.sequence + 1)
        return state._replace(
            floor=floor,
            checkpoint=state.checkpoint if floor == state.floor else None,
            tombstones=tuple(tombstone for tombstone in state.tombstones if tombstone.time > self._cutoff),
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

    def record(ids: list[str]) -> str:
        return transaction.put("garbage", encode_garbage(ids, session.new_id()))

    def decide(state: State) -> Proposal[GcPlan]:
        plan = planner.plan(state)
        after = plan.kept
        if after.floor != state.floor:
            after = after._replace(checkpoint=transaction.put("checkpoint", checkpoint_of(state, session.new_id())))
        if plan.marked:
            after = after._replace(tombstones=(*after.tombstones, Tombstone(int(planner.now), record(plan.marked))))
        if plan.pruned:
            # No dead list is kept, so every push under way starts again and sees what was pruned.
            markers = {oid: entry._replace(file=None) for oid, entry in plan.pruned.items()}
            index = with_entries(transaction, state.lfs, markers)
            after = after._replace(epoch=state.epoch + 1, lfs=index, lfs_prunes=state.lfs_prunes + 1)
            # An earlier try may have left these very nodes behind as garbage.
            plan = plan._replace(dead=[id for id in plan.dead if id not in transaction.written])
        elif plan.dead:
            sweep = Sweep(state.epoch + 1, record(plan.dead))
            after = after._replace(epoch=sweep.epoch, sweeps=(sweep, *after.sweeps))
        return Proposal(None if after == state else after._replace(used=plan.report.live.bytes), plan)

    return transaction.commit("gc", decide)


def _delete(session: Session, dead: list[str]) -> None:
    progress = session.count("Deleting", len(dead), "objects")
    for start in range(0, len(dead), _DELETED_AT_ONCE):
        session.store.delete(dead[start : start + _DELETED_AT_ONCE])
        progress.add(_DELETED_AT_ONCE)
    progress.finish()
