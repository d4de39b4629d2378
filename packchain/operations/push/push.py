"""A push to a packchain remote: one thin pack, one manifest, and one swap of the state.

1. Judge each update against the state (`ref_rules`).
2. Pack what the remote lacks, and store it as a segment on top of the chains that it builds on (`append`).
3. Swap the state. If another writer came first, judge again and swap again. The pack is not uploaded twice.
"""

from collections.abc import Sequence

from packchain.chains.state.proposal import Proposal
from packchain.chains.state.session import Session, Snapshot
from packchain.chains.state.transaction import Transaction, transact
from packchain.chains.write.append import Appended, append
from packchain.chains.write.haves import RemoteHaves
from packchain.chains.write.manifest import were_replaced
from packchain.formats.lfs import LfsEntry
from packchain.formats.names import BRANCHES
from packchain.formats.state import LastPush, Ref, State
from packchain.git.history import find_new_commits
from packchain.git.repository import Repository, Tip
from packchain.operations.compact.policy import looks_crowded, looks_due

from .quota import quota_objection
from .ref_rules import SHALLOW, Rules
from .request import PushOptions, PushResult, Refusals, Update, result_of

_MOST_HINTED_BYTES = 1 << 20
_MOST_HINTED_IDS = 8


class _OverQuota(Exception):
    """Stops the upload of a pack that would take the remote over its quota."""


def push_updates(
    session: Session,
    repository: Repository,
    listed: Snapshot,
    newest: Snapshot,
    updates: Sequence[Update],
    options: PushOptions,
) -> PushResult:
    """Make the updates that are allowed. `listed` is what the pusher was shown, and `newest` where to start from."""
    rules = Rules(repository, listed.state.refs, options.atomic)
    if options.dry_run:
        return result_of(updates, rules.judge(listed.state, updates, {}, dry_run=True), listed)
    return transact(session, lambda transaction: _Push(transaction, repository, rules, updates).run(options), newest)


def first_head(repository: Repository, branches: Sequence[str]) -> str | None:
    """Which of the pushed branches becomes the HEAD of a remote that has none."""
    if len(branches) < 2:
        return next(iter(branches), None)
    preferred = (repository.current_branch(), BRANCHES + "main", BRANCHES + "master")
    return next((branch for branch in preferred if branch in branches), min(branches))


def _rank(ref: str, head: str | None) -> int:
    """Sorts HEAD first, then the other branches, and then all else."""
    if ref == head:
        return 0
    return 1 if ref.startswith(BRANCHES) else 2


class _Push:
    """One attempt at a push. `transact` makes a new one if gc has deleted something that this one builds on."""

    def __init__(
        self, transaction: Transaction, repository: Repository, rules: Rules, updates: Sequence[Update]
    ) -> None:
        self._transaction = transaction
        self._repository = repository
        self._rules = rules
        self._updates = updates
        self._refused: Refusals = {}
        self._appended = Appended({})
        self._packed_against = transaction.state
        self._base_chains: set[str] = set()
        """The chains of that state that hold the pack's prerequisites."""
        self._new_tips: set[str] = set()
        """The tips that the remote does not have yet."""
        self._revived_lfs_files: dict[str, LfsEntry] = {}

    def run(self, options: PushOptions) -> PushResult:
        self._judge()
        if self._tips() and self._transaction.state.lfs_prunes:
            self._revive_pruned_lfs_files()
        if self._tips():
            self._store_objects()
        refused = self._transaction.commit("push", self._propose, options.notes)
        is_due = looks_due(self._appended.page) or looks_crowded(self._transaction.state)
        return result_of(self._updates, refused, self._transaction.snapshot)._replace(is_compaction_due=is_due)

    def _accepted(self) -> list[Update]:
        return [update for update in self._updates if update.ref not in self._refused]

    def _tips(self) -> list[Tip]:
        """The tips of the accepted updates. HEAD's comes first, as the pack is laid out for a clone of the first."""
        head = self._head(self._transaction.state)
        ordered = sorted(self._accepted(), key=lambda update: _rank(update.ref, head))
        return list(dict.fromkeys(update.tip for update in ordered if update.tip))

    def _head(self, state: State) -> str | None:
        """The remote's HEAD, or the branch that this push makes it."""
        branches = [update.ref for update in self._accepted() if update.tip and update.ref.startswith(BRANCHES)]
        return state.policy.head or first_head(self._repository, branches)

    def _judge(self) -> None:
        """Apply the rules for refs to the newest state. An earlier refusal stands."""
        self._refused = self._rules.judge(self._transaction.state, self._updates, self._refused)

    def _refuse_tips(self, ids: set[str], reason: str) -> None:
        self._refused |= {update.ref: reason for update in self._accepted() if update.new_id in ids}
        self._judge()  # In an atomic push, this refuses all the other refs.

    def _revive_pruned_lfs_files(self) -> None:
        """Upload again each LFS file that the new commits point to and `gc --lfs` has dropped, or refuse the ref.

        This belongs inside the transaction: a prune that lands meanwhile makes the push start again, and so check
        again.
        """
        from packchain.chains.write.lfs_file import store_from_clone
        from packchain.chains.write.lfs_prerequisites import revive_pruned_files

        def store(oid: str, _marker: LfsEntry) -> LfsEntry | None:
            return store_from_clone(self._transaction, self._repository, oid)

        revived = revive_pruned_files(self._transaction, self._repository, self._tips(), store)
        self._revived_lfs_files = revived.entries
        for tip, oid in revived.still_pruned.items():
            reason = f"the LFS file {oid} was pruned from the remote; upload it again from a clone that has it"
            self._refuse_tips({tip}, reason)

    def _store_objects(self) -> None:
        """Pack and upload what the accepted tips add, and write the manifests of their chains."""
        state = self._transaction.state
        pushed_refs = [update.ref for update in self._accepted()]
        haves = RemoteHaves(self._transaction.session.records, self._repository, state, pushed_refs)
        self._packed_against = state
        self._base_chains = haves.relied_on

        outgoing = haves.outgoing(self._tips())
        # A shallow clone cannot push a commit whose parents neither it nor the remote has.
        while outgoing.unpushable:
            incomplete = {tip.id for tip in outgoing.new_commits.tips if self._reaches(tip, outgoing.unpushable, haves)}
            self._refuse_tips(incomplete, SHALLOW)
            outgoing = haves.outgoing(self._tips())
        self._new_tips = {tip.id for tip in outgoing.new_commits.tips}

        # Only a quota makes the upload wait until the size of the whole pack is known.
        approve = None if state.policy.quota is None else self._check_quota
        try:
            self._appended = append(self._transaction, haves, self._tips(), outgoing, approve, self._appended.segments)
        except _OverQuota as error:
            # The refs that need no new object can still be pushed.
            self._refuse_tips(self._new_tips, str(error))
            self._appended = append(self._transaction, haves, self._tips(), haves.outgoing(self._tips()))

    def _check_quota(self, size: int) -> None:
        objection = quota_objection(self._transaction.state, size)
        if objection:
            raise _OverQuota(objection)

    def _reaches(self, tip: Tip, commits: set[str], haves: RemoteHaves) -> bool:
        return bool(find_new_commits(self._repository, [tip], haves.chain_of).roots & commits)

    def _last_push(self) -> LastPush | None:
        """The hint for the next fetches, if this push is a small one.

        A chain that is due for compaction gets none, so that those who fetch read its manifest and are told.
        """
        appended = self._appended
        if not appended.segments or looks_due(appended.page):
            return None
        segment = appended.page[0]
        if segment.size > _MOST_HINTED_BYTES or len(segment.tips) + len(segment.prerequisites) > _MOST_HINTED_IDS:
            return None
        return LastPush(appended.refs[min(self._new_tips)].chain, segment)

    def _propose(self, state: State) -> Proposal[Refusals]:
        """The state that this push makes of `state`. The transaction asks again after each swap that it loses."""
        state.check_hash(self._repository.layout.hash)
        self._judge()
        records = self._transaction.session.records
        if self._tips() and were_replaced(records, self._base_chains, self._packed_against, state):
            self._store_objects()
        objection = quota_objection(state, self._transaction.bytes_written)
        if objection:
            self._refuse_tips(self._new_tips, objection)

        changes: dict[str, Ref | None] = {}
        for update in self._accepted():
            if update.new_id != state.id_of(update.ref):
                changes[update.ref] = self._appended.refs[update.tip.id] if update.tip else None
        if not changes:
            return Proposal(None, self._refused)

        policy = state.policy._replace(hash=self._repository.layout.hash, head=self._head(state))
        proposed = state.with_refs(changes)._replace(policy=policy, last_push=self._last_push())
        if self._revived_lfs_files:
            from packchain.chains.state.lfs_index import with_entries

            proposed = proposed._replace(lfs=with_entries(self._transaction, state.lfs, self._revived_lfs_files))
        return Proposal(proposed, self._refused, self._rules.forced(state, self._accepted()))
