"""A push: one thin pack, one manifest, one swap."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from packchain.chains.state.session import Session, Snapshot
from packchain.chains.state.transaction import Proposal, Transaction, transact
from packchain.chains.write.append import Appended, append
from packchain.chains.write.haves import RemoteHaves
from packchain.chains.write.manifest import were_replaced
from packchain.errors import warn
from packchain.formats.lfs import LfsEntry
from packchain.formats.names import BRANCHES
from packchain.formats.state import State
from packchain.git.history import find_new_commits
from packchain.git.repository import Repository, Tip
from packchain.operations.compact.policy import looks_crowded, looks_due

from .quota import quota_objection
from .ref_rules import Refusals, Rules, Update
from .sources import Sources

SHALLOW = "shallow update not allowed"


class Refspec(NamedTuple):
    source: str
    """Any revision; empty to delete."""
    ref: str
    force: bool = False
    lease: str | None = None


class PushOptions(NamedTuple):
    atomic: bool = False
    dry_run: bool = False
    notes: Sequence[str] = ()
    """Git's push options, for the log."""
    keeps_lfs_files: bool = False
    """Whether the clone's LFS files belong on this remote. If not, only those that it once held are looked for."""


class PushResult(NamedTuple):
    pushed: Mapping[str, str | None]
    """Each accepted ref's new id. They are durable."""
    refused: Refusals
    due: bool
    """Whether a chain that was pushed to is due for compaction."""
    snapshot: Snapshot


class _OverQuota(Exception):
    pass


def push(
    session: Session,
    repository: Repository,
    listed: Snapshot,
    refspecs: Sequence[Refspec],
    options: PushOptions,
    sources: Sources | None = None,
) -> PushResult:
    """`listed` is the state that the pusher was shown, and `sources` are the local refs as they were then."""
    listed.state.check_hash(repository.layout.hash)
    tips = (sources or Sources(repository).with_head()).resolve([spec.source for spec in refspecs if spec.source])
    updates = [Update(spec.ref, tips.get(spec.source), spec.force, spec.lease) for spec in refspecs]
    rules = Rules(repository, listed.state.refs, options.atomic)
    if options.dry_run:
        return _result(updates, rules.judge(listed.state, updates, {}, dry_run=True), False, listed)
    return transact(session, lambda transaction: _Push(transaction, repository, rules, updates).run(options), listed)


def _result(updates: Sequence[Update], refused: Refusals, due: bool, snapshot: Snapshot) -> PushResult:
    pushed = {update.ref: update.new_id for update in updates if update.ref not in refused}
    return PushResult(pushed, refused, due, snapshot)


class _Push:
    """One try at a push, within one GC epoch or a few that spared it."""

    def __init__(
        self, transaction: Transaction, repository: Repository, rules: Rules, updates: Sequence[Update]
    ) -> None:
        self._transaction = transaction
        self._repository = repository
        self._rules = rules
        self._updates = updates
        self._refused: Refusals = {}
        self._appended = Appended({})
        self._built_on = transaction.state
        self._relied_on: set[str] = set()
        self._adding: set[str] = set()
        self._lfs_files: dict[str, LfsEntry] = {}

    def run(self, options: PushOptions) -> PushResult:
        self._refuse({})
        if self._tips() and (options.keeps_lfs_files or self._transaction.state.lfs_prunes):
            self._supply_lfs_files(options.keeps_lfs_files)
        if self._tips():
            self._store()
        refused = self._transaction.commit("push", self._decide, options.notes)
        return _result(
            self._updates,
            refused,
            looks_due(self._appended.page) or looks_crowded(self._transaction.state),
            self._transaction.snapshot,
        )

    def _accepted(self) -> list[Update]:
        return [update for update in self._updates if update.ref not in self._refused]

    def _tips(self) -> list[Tip]:
        """The remote's HEAD first, or what will become it: the pack is laid out for the first."""
        head = self._transaction.state.policy.head or self._first_head(self._accepted())
        ordered = sorted(self._accepted(), key=lambda update: (update.ref != head, not update.ref.startswith(BRANCHES)))
        return list(dict.fromkeys(update.tip for update in ordered if update.tip))

    def _refuse(self, refused: Refusals) -> None:
        self._refused = self._rules.judge(self._transaction.state, self._updates, self._refused | refused)

    def _refuse_tips(self, ids: set[str], reason: str) -> None:
        self._refuse({update.ref: reason for update in self._accepted() if update.tip and update.tip.id in ids})

    def _supply_lfs_files(self, all_belong: bool) -> None:
        from packchain.chains.write.lfs_file import store_from_clone
        from packchain.chains.write.lfs_prerequisites import supply_lfs_files

        def supply(oid: str, marker: LfsEntry | None) -> LfsEntry | None:
            return store_from_clone(self._transaction, self._repository, oid) if marker or all_belong else None

        supplied = supply_lfs_files(self._transaction, self._repository, self._tips(), supply)
        self._lfs_files = supplied.entries
        for tip, oid in supplied.pruned.items():
            self._refuse_tips({tip}, f"the LFS file {oid} was pruned from the remote and is not in this clone")
        for oid in sorted(supplied.unknown) if all_belong else ():
            warn(f"the LFS file {oid} is neither on the remote nor in this clone; run `git lfs push --all` where it is")

    def _store(self) -> None:
        favoured = [update.ref for update in self._accepted()]
        haves = RemoteHaves(self._transaction.session.records, self._repository, self._transaction.state, favoured)
        self._built_on, self._relied_on = self._transaction.state, haves.relied_on
        outgoing = haves.outgoing(self._tips())
        while outgoing.cut:
            reaching = (tip for tip in outgoing.new_commits.tips if self._reaches(tip, outgoing.cut, haves))
            self._refuse_tips({tip.id for tip in reaching}, SHALLOW)
            outgoing = haves.outgoing(self._tips())
        self._adding = {tip.id for tip in outgoing.new_commits.tips}
        # Only a quota makes the upload wait for the whole pack.
        approve = None if self._transaction.state.policy.quota is None else self._check_quota
        try:
            self._appended = append(self._transaction, haves, self._tips(), outgoing, approve, self._appended.segments)
        except _OverQuota as error:
            self._refuse_tips(self._adding, str(error))
            self._appended = append(self._transaction, haves, self._tips(), haves.outgoing(self._tips()))

    def _check_quota(self, size: int) -> None:
        if objection := quota_objection(self._transaction.state, size):
            raise _OverQuota(objection)

    def _reaches(self, tip: Tip, commits: set[str], haves: RemoteHaves) -> bool:
        return bool(find_new_commits(self._repository, [tip], haves.chains).roots & commits)

    def _decide(self, state: State) -> Proposal[Refusals]:
        state.check_hash(self._repository.layout.hash)
        self._refuse({})
        if self._tips() and were_replaced(self._transaction.session.records, self._relied_on, self._built_on, state):
            self._store()
        if objection := quota_objection(state, self._transaction.bytes_written):
            self._refuse_tips(self._adding, objection)
        changes = {
            update.ref: self._appended.refs[update.tip.id] if update.tip else None
            for update in self._accepted()
            if update.new_id != state.id_of(update.ref)
        }
        if not changes:
            return Proposal(None, self._refused)
        head = state.policy.head or self._first_head(self._accepted())
        changed = state.with_refs(changes)._replace(
            policy=state.policy._replace(hash=self._repository.layout.hash, head=head)
        )
        if self._lfs_files:
            from packchain.chains.state.lfs_index import with_entries

            changed = changed._replace(lfs=with_entries(self._transaction, state.lfs, self._lfs_files))
        return Proposal(changed, self._refused, self._rules.forced(state, self._accepted()))

    def _first_head(self, updates: Sequence[Update]) -> str | None:
        return first_head(
            self._repository, [item.ref for item in updates if item.tip and item.ref.startswith(BRANCHES)]
        )


def first_head(repository: Repository, branches: Sequence[str]) -> str | None:
    if len(branches) < 2:
        return next(iter(branches), None)
    preferred = (repository.current_branch(), BRANCHES + "main", BRANCHES + "master")
    return next((branch for branch in preferred if branch in branches), min(branches))
