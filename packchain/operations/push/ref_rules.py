"""Which ref updates a remote accepts. Git leaves these checks to a helper."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from packchain.formats.names import BRANCHES, TAGS, Namespace, is_ref_name, matches_any, name_conflict
from packchain.formats.state import Ref, State
from packchain.git.repository import Repository, Tip

# Git knows these words, and prints its usual advice for them.
NOT_FAST_FORWARD = "non-fast forward"
FETCH_FIRST = "fetch first"
ALREADY_EXISTS = "already exists"
NEEDS_FORCE = "needs force"
STALE = "stale info"

ATOMIC_FAILED = "atomic push failed"
MOVED = "the ref moved during this push; fetch, and push again"
DELETES_HEAD = "deletion of the current branch prohibited"
PROTECTED = "protected ref: no forced push and no deletion; see `gitwal unprotect`"

Refusals = dict[str, str]


class Update(NamedTuple):
    ref: str
    tip: Tip | None
    """None deletes."""
    force: bool = False
    lease: str | None = None
    """The id that the ref must still have; empty where it must not exist."""

    @property
    def new_id(self) -> str | None:
        return self.tip.id if self.tip else None


class Rules:
    def __init__(self, repository: Repository, listed: Mapping[str, Ref], atomic: bool) -> None:
        """`listed` is what the pusher was shown."""
        self._repository = repository
        self._listed = listed
        self._atomic = atomic
        self._descent: Callable[[str, Tip], str | None] = cache(self._why_not_descended)

    def judge(self, state: State, updates: Sequence[Update], refused: Refusals, *, dry_run: bool = False) -> Refusals:
        """Add to earlier refusals. As with git, a dry run makes only the checks that a client can make."""
        refused = dict(refused)
        for update in updates:
            reason = self._client_objection(state.refs.get(update.ref), update)
            if not reason and not dry_run:
                reason = self._server_objection(state, update)
            if reason:
                refused.setdefault(update.ref, reason)
        if not dry_run:
            refused |= self._name_conflicts(state, [update for update in updates if update.ref not in refused])
        if refused and self._atomic:
            return {update.ref: refused.get(update.ref, ATOMIC_FAILED) for update in updates}
        return refused

    def forced(self, state: State, updates: Sequence[Update]) -> tuple[str, ...]:
        """The refs that the updates move, and not forward."""
        moved = (update for update in updates if update.tip and state.id_of(update.ref) not in (None, update.new_id))
        return tuple(update.ref for update in moved if self._rewrite(state.refs[update.ref], update))

    def _client_objection(self, current: Ref | None, update: Update) -> str | None:
        current_id = current.id if current else ""
        if current_id == (update.new_id or ""):
            return None
        if update.lease is not None and not update.force:
            return None if update.lease == current_id else STALE
        if current is None:
            return None
        if update.force or update.tip is None:
            # Force covers what the pusher was shown, not a push that was acknowledged since.
            listed = self._listed.get(update.ref)
            seen = listed is not None and listed.id == current_id
            return None if seen or not self._rewrite(current, update) else MOVED
        return self._rewrite(current, update)

    def _server_objection(self, state: State, update: Update) -> str | None:
        current = state.refs.get(update.ref)
        if not is_ref_name(update.ref):
            return "funny refname"
        if update.tip and update.ref.startswith(BRANCHES) and update.tip.type != "commit":
            return f"a branch must point at a commit, not a {update.tip.type}"
        if current is None or update.new_id == current.id:
            return None
        if update.tip is None and update.ref == state.policy.head:
            return DELETES_HEAD
        protected = state.policy.protected and matches_any(update.ref, state.policy.protected)
        return PROTECTED if protected and self._rewrite(current, update) else None

    def _rewrite(self, current: Ref, update: Update) -> str | None:
        """Why the update is no fast-forward, if it is not."""
        if update.tip is None:
            return NEEDS_FORCE
        return ALREADY_EXISTS if update.ref.startswith(TAGS) else self._descent(current.target, update.tip)

    def _why_not_descended(self, old: str, new: Tip) -> str | None:
        if not self._repository.present_commits([old]):
            return NEEDS_FORCE if self._repository.present([old]) else FETCH_FIRST
        if new.target_type != "commit":
            return NEEDS_FORCE
        return None if self._repository.is_ancestor(old, new.target) else NOT_FAST_FORWARD

    def _name_conflicts(self, state: State, updates: Sequence[Update]) -> Refusals:
        # As in git, even deleting a ref that is not there fails on a conflict.
        new = [update for update in updates if update.ref not in state.refs]
        # Git lets a push delete `a` and create `a/b`, unless it is atomic.
        deleted = {update.ref for update in updates if update.tip is None and not self._atomic}
        namespace = Namespace(state.refs.keys() - deleted if new else ())
        refused = {}
        for update in new:
            if obstacle := namespace.obstacle(update.ref):
                refused[update.ref] = name_conflict(update.ref, obstacle)
            elif update.tip:
                namespace.add(update.ref)
        return refused
