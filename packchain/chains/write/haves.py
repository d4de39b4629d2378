"""What a push can leave out because the remote provably has it, and which chains hold that."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from packchain.chains.read.catalog import Catalog, look_up
from packchain.chains.state.records import Records
from packchain.errors import ObjectDamaged, RemoteDamaged
from packchain.formats.state import State
from packchain.git.history import NewCommits, find_descendants, find_new_commits
from packchain.git.process import excluding
from packchain.git.repository import Repository, Tip
from packchain.git.shallow import hidden_parents, read_shallow


class Outgoing(NamedTuple):
    new_commits: NewCommits
    absent: set[str]
    """Needs that the remote has and this shallow repository has not."""
    cut: set[str]
    """New commits whose parents are neither here nor on the remote."""


class RemoteHaves:
    """Git objects that the remote is known to hold whole, each with a chain that holds it."""

    def __init__(self, records: Records, repository: Repository, state: State, favoured: Sequence[str]) -> None:
        """Building on the `favoured` refs' chains, then on HEAD's, keeps chains straight."""
        self._records = records
        self.repository = repository
        self._shallow = read_shallow(repository)
        names = dict.fromkeys(name for name in (*favoured, state.policy.head) if name in state.refs)
        self._refs = [*(state.refs[name] for name in names if name), *state.refs.values()]
        self.chains: dict[str, str] = {}
        self._tips = {(id, ref.chain) for ref in self._refs for id in (ref.id, ref.target)}
        head = state.policy.head
        self._lasting = state.refs[head].chain if head and head in state.refs and head not in favoured else None
        self.relied_on: set[str] = set()
        """The refs' chains from which `holding` has answered."""
        self._found_in: dict[str, list[str]] = {}
        for ref in self._refs:
            self.chains.setdefault(ref.id, ref.chain)
            self.chains.setdefault(ref.target, ref.chain)

    def outgoing(self, tips: Sequence[Tip]) -> Outgoing:
        new_commits = self._new_commits(tips)
        hidden = {root: hidden_parents(self.repository, root) for root in new_commits.roots & self._shallow}
        if self._worth_searching(new_commits):
            new_commits = self._search(tips, new_commits, {parent for parents in hidden.values() for parent in parents})
        hidden = {root: parents for root, parents in hidden.items() if root in new_commits.roots}
        absent = {parent for parents in hidden.values() for parent in parents if parent in self.chains}
        cut = {root for root, parents in hidden.items() if not absent.issuperset(parents)}
        return Outgoing(
            new_commits._replace(prerequisites=new_commits.prerequisites | absent),
            absent - new_commits.prerequisites,
            cut,
        )

    def holding(self, ids: Collection[str]) -> dict[str, str]:
        """A chain for each object, the favoured first. Each must be known, or a commit that a known one reaches."""
        ranks = {id: rank for rank, id in enumerate(self.chains)}
        reached = find_descendants(self.repository, [id for id in ids if id not in ranks], ranks)
        known = {id: reached.get(id, id) for id in sorted(ids)}
        if not ranks.keys() >= set(known.values()):
            raise RemoteDamaged("a tag on the remote does not peel to what its state says; run `gitwal doctor --full`")
        for id in known.values():
            self.relied_on.update(self._found_in.get(id, [self.chains[id]]))
        return {id: self.chains[known[id]] for id in sorted(known, key=lambda id: ranks[known[id]])}

    def is_snug(self, id: str, chain: str) -> bool:
        """Whether building on all of the chain, for the sake of that object, keeps nothing alive that may die."""
        return chain == self._lasting or (id, chain) in self._tips

    def _new_commits(self, tips: Sequence[Tip]) -> NewCommits:
        new = [tip for tip in tips if tip.id not in self.chains]
        # An empty remote has nothing to search, so only a shallow clone has a use for the roots.
        return find_new_commits(self.repository, new, self.chains, brief=not self._shallow)

    def _worth_searching(self, new_commits: NewCommits) -> bool:
        """Not for a tip that was just committed, which is most pushes. A remote-tracking ref is the hint."""
        if not new_commits.commits or self.chains.keys() <= new_commits.prerequisites:
            return False
        if new_commits.roots or new_commits.commits > len(new_commits.tips):
            return True
        revisions = [*new_commits.newest, *excluding(new_commits.prerequisites)]
        untracked = self.repository.run(
            "rev-list", "--ignore-missing", "--stdin", "--not", "--remotes", input=revisions
        )
        return len(untracked) < new_commits.commits

    def _unfamiliar_chains(self) -> list[str]:
        """Those of refs whose tips are not here."""
        present = self.repository.present({ref.target for ref in self._refs})
        return list(dict.fromkeys(ref.chain for ref in self._refs if ref.target not in present))

    def _search(self, tips: Sequence[Tip], new_commits: NewCommits, hidden: set[str]) -> NewCommits:
        """Look for the new commits in the chains that have moved on, for as long as that can pay."""
        chains = self._unfamiliar_chains()
        searched = 0
        while searched < len(chains):
            if searched >= max(new_commits.commits, 2) and not (new_commits.roots and hidden.difference(self.chains)):
                break
            batch = chains[searched : 2 * searched + 1]
            searched += len(batch)
            if self._search_chains(batch, new_commits.newest | hidden):
                new_commits = self._new_commits(tips)
        return new_commits

    def _search_chains(self, chains: list[str], commits: set[str]) -> bool:
        before = dict(self.chains)
        try:
            self._learn_from(Catalog(self._records, chains), commits)
        except ObjectDamaged:
            # The search only saves bytes. Damage on one branch must not stop a push, or its own repair.
            self.chains = before
        self._found_in |= dict.fromkeys(self.chains.keys() - before.keys(), chains)
        return len(self.chains) > len(before)

    def _learn_from(self, catalog: Catalog, commits: set[str]) -> None:
        while not catalog.exhausted:
            segments = catalog.turn()
            named = {id for segment in segments for id in (*segment.tips, *segment.prerequisites)}
            here = named & self.repository.present_commits(named)
            unfamiliar = [segment for segment in segments if not here.issuperset(segment.tips)]
            # Our commits can only be in a segment that builds on one of them, or on nothing. A shallow
            # clone may have none of what a segment builds on, so for that any segment can.
            likely = [
                item for item in unfamiliar if self._shallow or not item.prerequisites or here & set(item.prerequisites)
            ]
            held = look_up(self._records, likely, commits)
            for segment in segments:
                for id in sorted(
                    here.intersection((*segment.tips, *segment.prerequisites)).union(held.get(segment, ()))
                ):
                    self.chains.setdefault(id, catalog.pages[segment])
            provided = {tip for segment in segments for tip in segment.tips}
            needed = {need for segment in unfamiliar for need in segment.prerequisites}
            if segments and not self._shallow and needed <= here | provided:
                catalog.stop()
