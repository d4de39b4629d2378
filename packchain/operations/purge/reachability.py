"""Which refs reach a commit or a file, asked of a scratch repository that holds all of a remote."""

from collections.abc import Collection, Set

from packchain.formats.lfs import MAX_POINTER_BYTES, pointed_to
from packchain.formats.state import State
from packchain.git.local_objects import small_blobs
from packchain.git.repository import Repository
from packchain.text import printable


class LiveHistory:
    """All that a remote's refs reach. No walk here has exclusions, so none depends on commit dates."""

    def __init__(self, repository: Repository, state: State) -> None:
        self._repository = repository
        self._refs = state.refs
        self._tips = sorted({ref.id for ref in state.refs.values()})

    def refs_that_reach(self, ids: Set[str]) -> list[str]:
        """The names of the refs whose history has any of the objects, which may be of any type."""
        reached = self._reached(ids)
        if not reached:
            return []
        commits = self._commits_that_reach(reached)
        reaching = set()
        for tip in filter(None, self._repository.resolve(self._tips)):
            if tip.target in commits or (tip.type != "commit" and self._tip_holds(tip.id, reached)):
                reaching.add(tip.id)
        return sorted(name for name, ref in self._refs.items() if ref.id in reaching)

    def pointers_to(self, oids: Set[str]) -> set[str]:
        """The git ids of the live pointers to these LFS files."""
        if not oids:
            return set()
        blobs = small_blobs(self._repository, self._tips, MAX_POINTER_BYTES)
        return {id for id, content in blobs if pointed_to(content) in oids}

    def lfs_files_behind(self, ids: Collection[str]) -> set[str]:
        """The LFS files of those among the objects that are pointers."""
        blobs = [id for id, type in self._repository.types_of(ids).items() if type == "blob"]
        oids = (pointed_to(content) for _, content in small_blobs(self._repository, blobs, MAX_POINTER_BYTES))
        return {oid for oid in oids if oid}

    def lfs_files_that_go(self, ids: Collection[str]) -> set[str]:
        """The LFS files that one of the commits adds, and that nothing live points to."""
        added = self.lfs_files_behind(self._changed_files(ids))
        return added - self.lfs_files_behind(self.pointers_to(added))

    def files_that_stay(self, ids: Collection[str]) -> list[str]:
        """The id and the path of each file that one of the commits adds or changes, and that a ref still reaches.

        A rebased or cherry-picked copy of a commit keeps its files, and one of them may be the secret.
        """
        paths = self._changed_files(ids)
        return [f"{id} {printable(paths[id])}" for id in sorted(self._reached(paths.keys()), key=paths.__getitem__)]

    def _changed_files(self, ids: Collection[str]) -> dict[str, str]:
        """The path of each file that one of the commits among the objects adds or changes, by the file's id."""
        commits = [id for id, type in self._repository.types_of(ids).items() if type == "commit"]
        paths = {}
        options = ("--stdin", "-r", "--root", "--no-commit-id", "--no-renames", "--no-abbrev", "--diff-filter=AMT")
        for line in self._repository.lines("-c", "core.quotePath=false", "diff-tree", *options, input=commits):
            change, _, path = line.partition("\t")
            _old_mode, _new_mode, _old_id, new_id, _status = change.split()
            paths[new_id] = path
        return paths

    def _reached(self, ids: Set[str]) -> set[str]:
        if not ids:
            return set()
        listing = self._repository.lines("rev-list", "--objects", "--no-object-names", "--stdin", input=self._tips)
        return {id for id in listing if id in ids}

    def _commits_that_reach(self, ids: Set[str]) -> set[str]:
        """The live commits that are one of the objects, hold one in their tree, or descend from such a commit."""
        walk = ("rev-list", "--topo-order", "--reverse", "--no-commit-header", "--format=%H %T %P", "--stdin")
        oldest_first = [line.split() for line in self._repository.lines(*walk, input=self._tips)]
        reaching = self._commits_that_change(ids, [commit for commit, *_ in oldest_first])
        for commit, tree, *parents in oldest_first:
            if commit in ids or tree in ids or not reaching.isdisjoint(parents):
                reaching.add(commit)
        return reaching

    def _commits_that_change(self, ids: Set[str], commits: Collection[str]) -> set[str]:
        """Those of the commits that add or remove one of the files or folders."""
        types = self._repository.types_of(ids)
        searches = [f"--find-object={id}" for id in sorted(ids) if types[id] in ("blob", "tree")]
        if not searches:
            return set()
        options = ("--stdin", "-r", "-t", "-m", "--root", "--no-renames")
        lines = self._repository.lines("diff-tree", *options, *searches, input=commits)
        return {line.split()[0] for line in lines if not line.startswith(":")}

    def _tip_holds(self, tip: str, ids: Set[str]) -> bool:
        """Whether a tag, a tree or a file that a ref names is one of the objects, or leads to one without a commit."""
        target_is_commit = bool(self._repository.present_commits([tip]))
        without_trees = ["--filter=tree:0"] if target_is_commit else []
        listing = ("rev-list", "--objects", "--no-object-names", "--no-walk", *without_trees, "--stdin")
        return not ids.isdisjoint(self._repository.run(*listing, input=[tip]))
