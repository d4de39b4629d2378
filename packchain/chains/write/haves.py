"""What a push can leave out because the remote provably has it, and which chains hold that.

The tips of the remote's refs are the first haves. They are enough if the pusher is up to date. Where a ref has moved
on to commits that the pusher lacks, or the pusher is shallow, the chains are searched for the pusher's own commits.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

from packchain.chains.read.catalog import Catalog, look_up
from packchain.chains.state.records import Records
from packchain.errors import ObjectDamaged, RemoteDamaged
from packchain.formats.manifest import Segment
from packchain.formats.state import State
from packchain.git.history import NewCommits, exact_exclusions, find_descendants, find_new_commits
from packchain.git.process import excluding
from packchain.git.repository import Repository, Tip
from packchain.git.shallow import hidden_parents, read_shallow

# From this many new commits on, it pays to make sure that no wrong clock has made old ones look new.
_MANY_COMMITS = 1000
# Git searches all its packs anew for each have that it lacks. From this many on, that takes longer than a small push.
_MANY_HAVES = 1000


class Outgoing(NamedTuple):
    """What a push must send."""

    new_commits: NewCommits
    absent_prerequisites: set[str]
    """The prerequisites that the remote has, and that this repository lacks because it is shallow."""
    unpushable: set[str]
    """The new shallow commits whose parents the remote lacks too. A push that reaches one must be refused."""


class RemoteHaves:
    """The git objects that the remote is known to hold with all that they reach, each with a chain that holds it."""

    def __init__(self, records: Records, repository: Repository, state: State, favoured: Sequence[str]) -> None:
        """`favoured` names the refs whose chains are best built on. HEAD's comes next. That keeps chains straight."""
        self._records = records
        self.repository = repository
        self._shallow = read_shallow(repository)
        head = state.policy.head
        preferred = [state.refs[name] for name in (*favoured, head) if name and name in state.refs]
        self._preferred_tips = {ref.target for ref in preferred}
        self._refs = [*preferred, *state.refs.values()]
        self.chain_of: dict[str, str] = {}
        """Each have, and a chain that holds it, in order of preference."""
        for ref in self._refs:
            self.chain_of.setdefault(ref.id, ref.chain)
            if ref.peeled:
                self.chain_of.setdefault(ref.peeled, ref.chain)
        self.relied_on: set[str] = set()
        """The refs' chains from which `chains_holding` has answered."""
        # HEAD's chain outlives this push, unless this push is what replaces it.
        self._lasting_chain: str | None = None
        if head and head in state.refs and head not in favoured:
            self._lasting_chain = state.refs[head].chain
        # For each have that a search found, the refs' chains that were being searched.
        self._found_in: dict[str, list[str]] = {}

    def outgoing(self, tips: Sequence[Tip]) -> Outgoing:
        """Find what the tips add to the remote."""
        fresh = self._find_fresh_commit(tips) if len(self.chain_of) >= _MANY_HAVES else None
        if fresh:
            return Outgoing(fresh, set(), set())

        new_commits = self._find_new_commits(tips)
        parents_of = {root: hidden_parents(self.repository, root) for root in new_commits.roots & self._shallow}
        all_hidden = {parent for parents in parents_of.values() for parent in parents}
        if all_hidden.difference(self.chain_of) or self._is_worth_searching(new_commits):
            new_commits = self._search(tips, new_commits, parents_of)

        hidden_on_remote: set[str] = set()
        unpushable: set[str] = set()
        for root in new_commits.roots & parents_of.keys():
            for parent in parents_of[root]:
                if parent in self.chain_of:
                    hidden_on_remote.add(parent)
                else:
                    unpushable.add(root)
        absent = hidden_on_remote - new_commits.prerequisites
        return Outgoing(new_commits._replace(prerequisites=new_commits.prerequisites | absent), absent, unpushable)

    def chains_holding(self, ids: Collection[str]) -> dict[str, str]:
        """A chain for each object, the preferred chains first. Each must be a have, or a commit that one reaches."""
        ranks = {have: rank for rank, have in enumerate(self.chain_of)}
        descendants = find_descendants(self.repository, [id for id in ids if id not in ranks], ranks)
        have_for = {id: descendants.get(id, id) for id in sorted(ids)}
        for have in have_for.values():
            if have not in ranks:
                raise RemoteDamaged(
                    "a tag on the remote does not peel to what its state says; run `gitwal doctor --full`"
                )
            self.relied_on.update(self._found_in.get(have, [self.chain_of[have]]))
        by_preference = sorted(have_for, key=lambda id: ranks[have_for[id]])
        return {id: self.chain_of[have_for[id]] for id in by_preference}

    def retains_no_garbage(self, id: str, chain: str) -> bool:
        """Whether building on all of a chain, for the sake of this one object, keeps nothing alive that may die."""
        is_tip_of_chain = id not in self._found_in and self.chain_of.get(id) == chain
        return chain == self._lasting_chain or is_tip_of_chain or (id, chain) in self._tips_and_chains

    @cached_property
    def _tips_and_chains(self) -> set[tuple[str, str]]:
        return {(id, ref.chain) for ref in self._refs for id in (ref.id, ref.target)}

    def _find_fresh_commit(self, tips: Sequence[Tip]) -> NewCommits | None:
        """Recognize the usual push, one commit that was just made on a preferred ref, without asking about every have.

        Returns None for any other push. Should another ref reach that commit all the same, it is stored twice.
        """
        if len(tips) != 1 or tips[0].type != "commit" or tips[0].id in self.chain_of or self._shallow:
            return None
        parents = set(self.repository.run("rev-parse", f"{tips[0].id}^@"))
        if not parents or not parents <= self._preferred_tips:
            return None
        new_commits = find_new_commits(self.repository, tips, parents)
        return None if self._is_worth_searching(new_commits) else new_commits

    def _find_new_commits(self, tips: Sequence[Tip]) -> NewCommits:
        new_tips = [tip for tip in tips if tip.id not in self.chain_of]
        # An empty remote has nothing to search, so there only a shallow clone has a use for the roots.
        new_commits = find_new_commits(self.repository, new_tips, self.chain_of, brief=not self._shallow)
        if self.chain_of and (new_commits.roots or new_commits.commit_count >= _MANY_COMMITS):
            # After a wrong clock, git's walk can run past the haves, and old history would be uploaded again.
            haves = exact_exclusions(self.repository, [tip.id for tip in new_tips], self.chain_of)
            new_commits = find_new_commits(self.repository, new_tips, haves)
        return new_commits

    def _is_worth_searching(self, new_commits: NewCommits) -> bool:
        """Whether the remote may have some of the new commits.

        Most pushes bring one commit that was just made. That is searched for only if a remote-tracking ref has it.
        """
        if not new_commits.commit_count or self.chain_of.keys() <= new_commits.prerequisites:
            return False
        if new_commits.roots or new_commits.commit_count > len(new_commits.tips):
            return True
        if not any(key.startswith("remote.") for key in self.repository.config):
            return False
        revisions = [*new_commits.newest, *excluding(new_commits.prerequisites)]
        untracked = self.repository.run(
            "rev-list", "--ignore-missing", "--stdin", "--not", "--remotes", input=revisions
        )
        return len(untracked) < new_commits.commit_count

    def _search(self, tips: Sequence[Tip], new_commits: NewCommits, parents_of: dict[str, list[str]]) -> NewCommits:
        """Look for the new commits in the chains, and return those that are still new.

        `parents_of` has the hidden parents of the new commits that are shallow. While one of those is not found, the
        push would be refused, so the search goes on to the last chain. Otherwise it only saves bytes, and stops after
        as many chains as there are new commits.
        """
        chains = self._chains_to_search(reaches_shallow=bool(parents_of))
        searched = 0
        while searched < len(chains):
            hidden = {parent for root in new_commits.roots for parent in parents_of.get(root, ())}
            if searched >= max(new_commits.commit_count, 2) and not hidden.difference(self.chain_of):
                break
            batch = chains[searched : 2 * searched + 1]  # One chain, then two, then four.
            searched += len(batch)
            if self._search_chains(batch, new_commits.newest | hidden):
                new_commits = self._find_new_commits(tips)
        return new_commits

    def _chains_to_search(self, *, reaches_shallow: bool) -> list[str]:
        """The chains that may hold commits which the walk from the haves has missed, the likeliest first."""
        present = self.repository.present({ref.target for ref in self._refs})
        chains = [ref.chain for ref in self._refs if ref.target not in present]
        if reaches_shallow:
            # A shallow repository can have a ref's tip, and also an old commit of that ref, with a gap between.
            chains += [ref.chain for ref in self._refs]
        return list(dict.fromkeys(chains))

    def _search_chains(self, chains: list[str], commits: set[str]) -> bool:
        """Add the haves that these chains show. Returns whether there are any new ones."""
        before = dict(self.chain_of)
        catalog = Catalog(self._records, chains)
        try:
            while not catalog.exhausted:
                self._search_next_pages(catalog, commits)
        except ObjectDamaged:
            # Damage on one branch must not stop a push to another, or its own repair.
            self.chain_of = before
        found = self.chain_of.keys() - before.keys()
        self._found_in |= dict.fromkeys(found, chains)
        return bool(found)

    def _search_next_pages(self, catalog: Catalog, commits: set[str]) -> None:
        """Add the haves of the next pages: the tips and prerequisites that are here, and the commits sought."""
        segments = catalog.read_next_pages()
        named = {id for segment in segments for id in _tips_and_prerequisites(segment)}
        local = named & self.repository.present_commits(named)
        unfetched = [segment for segment in segments if not local.issuperset(segment.tips)]
        if self._shallow:
            # Having a segment's tips, or lacking its prerequisites, says nothing here about the commits between.
            candidates = segments
        else:
            # Our commits can only be in a segment that builds on one of ours, or on nothing.
            candidates = [
                segment
                for segment in unfetched
                if not segment.prerequisites or not local.isdisjoint(segment.prerequisites)
            ]
        held = look_up(self._records, candidates, commits)
        for segment in segments:
            haves = (local & _tips_and_prerequisites(segment)) | held.get(segment, set())
            for id in sorted(haves):
                self.chain_of.setdefault(id, catalog.pages[segment])

        # Once all that these segments build on is here, the older pages can tell nothing new.
        tips = {tip for segment in segments for tip in segment.tips}
        prerequisites = {id for segment in unfetched for id in segment.prerequisites}
        if segments and not self._shallow and prerequisites <= local | tips:
            catalog.skip_older_pages()


def _tips_and_prerequisites(segment: Segment) -> set[str]:
    return {*segment.tips, *segment.prerequisites}
