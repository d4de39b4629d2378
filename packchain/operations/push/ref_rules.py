"""Which ref updates a remote accepts. With a git server, client and server share these checks; a helper makes all."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

from packchain.formats.names import BRANCHES, TAGS, Namespace, is_ref_name, matches_any, name_conflict
from packchain.formats.state import Ref, State
from packchain.git.repository import Repository, Tip

from .request import Refusals, Update

# Git knows these words, and prints its usual advice for them.
NOT_FAST_FORWARD = "non-fast forward"
FETCH_FIRST = "fetch first"
ALREADY_EXISTS = "already exists"
NEEDS_FORCE = "needs force"
STALE = "stale info"

# Git shows these as they are.
ATOMIC_FAILED = "atomic push failed"
SHALLOW = "shallow update not allowed"
MOVED = "the ref moved during this push; fetch, and push again"
DELETES_HEAD = "deletion of the current branch prohibited"
PROTECTED = "protected ref: no forced push and no deletion; see `gitwal unprotect`"


class Rules:
    """Judges the updates of one push, against any state that the remote has meanwhile."""

    def __init__(self, repository: Repository, listed: Mapping[str, Ref], atomic: bool) -> None:
        """`listed` are the refs that the pusher was shown."""
        self._repository = repository
        self._listed = listed
        self._atomic = atomic
        self._why_not_descended: Callable[[str, Tip], str | None] = cache(self._ask_git_about_descent)

    def judge(self, state: State, updates: Sequence[Update], refused: Refusals, *, dry_run: bool = False) -> Refusals:
        """The earlier refusals, and any new ones. As with git, a dry run makes only the checks of a client."""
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
        """The refs that the updates move by other than a fast-forward. Deletions are not among them."""
        forced = []
        for update in updates:
            current = state.refs.get(update.ref)
            if update.tip and current and current.id != update.new_id and self._why_not_fast_forward(current, update):
                forced.append(update.ref)
        return tuple(forced)

    def _client_objection(self, current: Ref | None, update: Update) -> str | None:
        """What `git push` itself would refuse: a stale lease, or a rewrite that was not forced."""
        current_id = current.id if current else ""
        if current_id == (update.new_id or ""):
            return None
        if update.lease is not None and not update.force:
            return None if update.lease == current_id else STALE
        if current is None:
            return None
        if update.force or update.tip is None:
            # Force covers what the pusher was shown, and not a push that was acknowledged since.
            listed = self._listed.get(update.ref)
            if listed and listed.id == current_id:
                return None
            return MOVED if self._why_not_fast_forward(current, update) else None
        return self._why_not_fast_forward(current, update)

    def _server_objection(self, state: State, update: Update) -> str | None:
        """What `git receive-pack` would refuse, forced or not."""
        current = state.refs.get(update.ref)
        if not is_ref_name(update.ref):
            return "funny refname"
        if update.tip and update.ref.startswith(BRANCHES) and update.tip.type != "commit":
            return f"a branch must point at a commit, not a {update.tip.type}"
        if current is None or update.new_id == current.id:
            return None
        if update.tip is None and update.ref == state.policy.head:
            return DELETES_HEAD
        is_protected = state.policy.protected and matches_any(update.ref, state.policy.protected)
        if is_protected and self._why_not_fast_forward(current, update):
            return PROTECTED
        return None

    def _why_not_fast_forward(self, current: Ref, update: Update) -> str | None:
        if update.tip is None:
            return NEEDS_FORCE
        if update.ref.startswith(TAGS):
            return ALREADY_EXISTS
        return self._why_not_descended(current.target, update.tip)

    def _ask_git_about_descent(self, old: str, new: Tip) -> str | None:
        if new.target_type == "commit" and self._repository.is_known_ancestor(old, new.target):
            return None  # The usual push, which this settles with one git process.
        if not self._repository.present_commits([old]):
            return NEEDS_FORCE if self._repository.present([old]) else FETCH_FIRST
        if new.target_type != "commit":
            return NEEDS_FORCE
        return None if self._repository.is_ancestor(old, new.target) else NOT_FAST_FORWARD

    def _name_conflicts(self, state: State, updates: Sequence[Update]) -> Refusals:
        """Refuse each new ref that would be the folder of another, or lie in another as its folder."""
        # As in git, even deleting a ref that is not there fails on a conflict.
        new = [update for update in updates if update.ref not in state.refs]
        if not new:
            return {}
        names = set(state.refs)
        if not self._atomic:  # Git lets a push delete `a` and create `a/b`, unless it is atomic.
            names -= {update.ref for update in updates if update.tip is None}
        namespace = Namespace(names)
        refused = {}
        for update in new:
            conflicting = namespace.conflicting_ref(update.ref)
            if conflicting:
                refused[update.ref] = name_conflict(update.ref, conflicting)
            elif update.tip:
                namespace.add(update.ref)
        return refused
