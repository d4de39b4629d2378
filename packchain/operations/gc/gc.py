"""Garbage collection beside live pushes, without a lock.

A run has four steps. One that deletes something is called a *sweep*.

1. List the store's objects, and then read the state.
2. Plan which of them are dead (`plan.py`).
3. Swap the state, against the very version that the plan was made for. The new state has a higher epoch, and names
   the dead list. After a conflict, plan again.
4. Delete the dead objects.

A run may pause for any time between steps 3 and 4, so no later state may ever need a dead object. Two rules of
`Transaction` see to that. An object carries its epoch, so the same content has a new name when it is written again.
And a writer that began before the swap commits only if it refers to nothing on the dead list.

No step is safe because of a clock. The grace window only gives people time to undo a mistake.
"""

from collections.abc import Mapping, Set
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from packchain.chains.state.lfs_index import with_entries
from packchain.chains.state.log import checkpoint_of
from packchain.chains.state.proposal import Proposal
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Transaction, transact
from packchain.errors import GitwalError, warn
from packchain.formats.garbage import encode_garbage
from packchain.formats.lfs import LfsEntry
from packchain.formats.state import State, Sweep, replica_purge_advice
from packchain.reports import GcReport, amount
from packchain.text import printable

from .fold_log import write_folds
from .lfs_prune import LfsPruner
from .plan import GcPlan, Planner

_DELETE_BATCH = 1000


def collect(
    session: Session,
    grace_hours: float,
    *,
    dry_run: bool = False,
    lfs: bool = False,
    purge: bool = False,
    purged_lfs: Set[str] = frozenset(),
) -> GcReport:
    """Delete the garbage whose grace has ended, and mark the garbage that is new.

    `lfs` also drops the LFS files that no kept commit points to. `purge` overrides the remote's retention.
    `purged_lfs` are LFS files that the user has named, which go even from a remote without commits.
    A failure to delete harms nothing, so it is put in the report and not raised.
    """
    url = session.store.name
    replica = session.read_state().state.replica  # This also makes a missing remote an error, not an empty listing.
    if replica:
        if purge:
            warn(replica_purge_advice(url, replica))
        return replace(idle_report(url, grace_hours, dry_run), replica_of=printable(replica.source))

    with ExitStack() as cleanup:
        find_prunable = LfsPruner(session, cleanup, purged_lfs).find if lfs else None
        sizes = dict(session.store.list_objects())
        planner = Planner(session, sizes, grace_hours, find_prunable, purge=purge)
        if dry_run:
            return session.reading(lambda snapshot: planner.plan(snapshot.state).report)
        plan = transact(session, partial(_commit, planner))

    report = replace(plan.report, dry_run=False)
    try:
        _delete(session, plan.dead)
        session.store.clear_unfinished(before=session.world.now() - grace_hours * 3600)
    except GitwalError as error:
        return replace(report, undeleted=str(error))
    return report


def idle_report(url: str, grace_hours: float, dry_run: bool) -> GcReport:
    """The report for a remote on which gc has nothing to look at."""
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


def _commit(planner: Planner, transaction: Transaction) -> GcPlan:
    """Plan and swap until a swap lands, and return the plan that it committed."""
    transaction.counts_against_quota = False
    return transaction.commit("gc", partial(_propose, planner, transaction))


def _propose(planner: Planner, transaction: Transaction, state: State) -> Proposal[GcPlan]:
    """Plan a run on the state, write the records that it needs, and return the state that commits it."""
    plan = planner.plan(state)
    after = plan.kept

    if after.floor != state.floor:
        folds = write_folds(transaction, plan.folding, int(planner.now))
        checkpoint = checkpoint_of(state, transaction.session.new_id(), folds)
        after = after._replace(checkpoint=transaction.put("checkpoint", checkpoint))

    if plan.marked:
        tombstone = plan.tombstone._replace(ids=_write_list(transaction, plan.marked))
        after = after._replace(tombstones=(*after.tombstones, tombstone))

    if plan.pruned:
        # The epoch is raised without a dead list, so every push under way starts again and sees what was pruned.
        index = _prune_index(transaction, state, plan.pruned)
        after = after._replace(epoch=state.epoch + 1, lfs=index, lfs_prunes=state.lfs_prunes + 1)
        # An earlier run may have left these very index nodes behind as garbage. They are live now.
        plan = plan._replace(dead=[id for id in plan.dead if id not in transaction.written])
    elif plan.dead:
        sweep = Sweep(state.epoch + 1, _write_list(transaction, plan.dead))
        after = after._replace(epoch=sweep.epoch, sweeps=(sweep, *after.sweeps))

    frees_quota = bool(state.policy.quota) and plan.used < state.used
    if after == state and not frees_quota:
        return Proposal(None, plan)
    return Proposal(after._replace(used=plan.used), plan)


def _write_list(transaction: Transaction, ids: list[str]) -> str:
    return transaction.put("garbage", encode_garbage(ids, transaction.session.new_id()))


def _prune_index(transaction: Transaction, state: State, pruned: Mapping[str, LfsEntry]) -> str:
    """Write an LFS index in which the entries of the pruned files name no object, and return its root."""
    emptied = {oid: entry._replace(file=None, was=entry.file) for oid, entry in pruned.items()}
    return with_entries(transaction, state.lfs, emptied)


def _delete(session: Session, dead: list[str]) -> None:
    progress = session.count("Deleting", len(dead), "objects")
    for start in range(0, len(dead), _DELETE_BATCH):
        batch = dead[start : start + _DELETE_BATCH]
        session.store.delete(batch)
        progress.add(len(batch))
    progress.finish()
