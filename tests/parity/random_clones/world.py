"""One seed: a random history goes to a bare repository and to a gitwal remote, and pairs of clones must agree."""

import json
import os
import random
import re
import shlex
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from packchain.git.repository import EMPTY_TREES
from tests.parity.random_clones.history import EPOCH, History, weighted
from tests.support.fork_server import THRESHOLDS
from tests.support.git import run

STEPS = {"push": 9, "clone": 5, "use_clone": 10, "compact": 2, "restore": 0.5}
STEPS_PER_SEED = 24
FILTERS = ["blob:none", "blob:none", "tree:0", "tree:0", "tree:1", "tree:2", "blob:limit=1k"]
FILTERS += ["combine:blob:limit=2k+tree:3", "combine:blob:limit=1k+tree:1", "combine:blob:none+tree:2"]
USES = {
    "fetch": 6,
    "fetch_with_cut": 3,
    "deepen": 2,
    "unshallow": 2,
    "check_out": 2,
    "fetch_branch": 2,
    "fetch_id": 1,
    "refetch": 1,
    "gc": 1,
    "push": 2,
}
FETCH = ("fetch", "-q", "--force", "--no-tags")
GIT_CONFIG = """
[uploadpack]
allowFilter = true
allowAnySHA1InWant = true
[core]
fsync = none
[pack]
threads = 1
[init]
templateDir =
"""
# With these, a history of some dozen commits reaches every way to fetch.
LOW_THRESHOLDS = {
    "MOST_PICKED_COMMITS": 12,
    "LARGE_SEGMENT_BYTES": 4 << 10,
    "LARGE_BLOB_BYTES": 300,
    "ONE_PART_OBJECTS": 12,
    "SMALL_PACK_BYTES": 4 << 10,
    "SNAPSHOT_CHUNK_BYTES": 2 << 10,
    "HISTORY_CHUNK_BYTES": 4 << 10,
    "PAGE_SEGMENTS": 4,
    "DUE_SEGMENTS": 3,
    "LARGE_BRANCH_BYTES": 4 << 10,
    "_LEAST_BORROWED_BYTES": 512,
}
# These belong to the stored format, so they stay as they are where earlier releases share the remote.
LOW_FORMAT_THRESHOLDS = {"JOINABLE_OBJECTS": 64, "SHARD_ENTRIES": 64, "INLINE_INDEX_ENTRIES": 24}


class Programs(NamedTuple):
    """Folders of programs for the front of PATH."""

    forked: str
    releases: list


class Pair(NamedTuple):
    """Two clones that have gone through the same commands."""

    git: Path
    gitwal: Path


def has_real_thresholds(seed):
    """Such a seed runs the installed programs on a long history, and takes some three times as long."""
    return seed % 10 == 0


class World:
    def __init__(self, seed, root, programs):
        self.chance = chance = random.Random(seed)
        self.root = root
        self.source, self.bare, self.remote = root / "source", root / "bare", root / "remote"
        self.urls = (f"file://{self.bare}", f"gitwal::{self.remote}")
        self.pairs = []
        self.comparisons = 0
        self._serial = 0
        self._releases = programs.releases if chance.random() < 0.25 else []
        self._variables = {
            "XDG_CACHE_HOME": str(root / "cache"),
            "XDG_CONFIG_HOME": str(root),
            "GITWAL_TRACE": str(root / "trace"),
            "GIT_AUTHOR_DATE": f"{EPOCH} +0000",
            "GIT_COMMITTER_DATE": f"{EPOCH} +0000",
        }
        if not has_real_thresholds(seed):
            thresholds = LOW_THRESHOLDS if self._releases else LOW_THRESHOLDS | LOW_FORMAT_THRESHOLDS
            self._variables |= {THRESHOLDS: json.dumps(thresholds), **_first_on_path(programs.forked)}
        (root / "git").mkdir()
        (root / "git/config").write_text(GIT_CONFIG)
        if chance.random() < 0.2:
            self.run(root, "gitwal", "keygen", root / "key")
            self._variables["GITWAL_KEY_FILE"] = str(root / "key")
        hash = weighted(chance, {"sha1": 4, "sha256": 1})
        for path in (self.source, self.bare):
            self.run(root, "git", "init", "-q", "--bare", f"--object-format={hash}", path)
        self.history = History(chance, self._git_in_source, long=450 if has_real_thresholds(seed) else 40)

    def play(self):
        """Raises AssertionError at the first difference. The file `journal` then has the commands that led there."""
        history = self.history
        history.commit("main", self.chance.choice([3, history.long, history.long, history.long]))
        for _ in range(self.chance.choice([0, 4, 10])):
            history.change()
        self._publish("--mirror")
        for _ in range(STEPS_PER_SEED):
            getattr(self, f"_{weighted(self.chance, STEPS)}")()
        self._check_what_is_left()

    def ways_taken(self):
        """How often each way to fetch was chosen, and how often it had to leave a surplus out."""
        ways = Counter()
        for way, reason in re.findall("fetch by ([a-z ]+): (.*)", (self.root / "trace").read_text()):
            ways[way] += 1
            if reason.endswith("with surplus"):
                ways[f"{way}, with surplus"] += 1
        return ways

    def run(self, folder, *command, check=True, input=None, env=None):
        with open(self.root / "journal", "a") as journal:
            journal.write(f"(cd {os.path.relpath(folder, self.root)}; {shlex.join(map(str, command))})\n")
        return run(*command, cwd=folder, env=self._variables | (env or {}), check=check, input=input)

    def ask(self, folder, *arguments):
        return run("git", *arguments, cwd=folder, env=self._variables).stdout.splitlines()

    def _git_in_source(self, *arguments, input=None):
        self.run(self.source, "git", *arguments, input=input)

    # What happens to the remote

    def _any_release(self):
        """The variables for a writer, who may not have upgraded yet."""
        if self._releases and self.chance.random() < 0.5:
            return _first_on_path(self.chance.choice(self._releases))
        return {}

    def _publish(self, *refspecs):
        self.run(self.source, "git", "push", "-q", self.urls[0], *refspecs)
        self.run(self.source, "git", "push", "-q", self.urls[1], *refspecs, env=self._any_release())

    def _push(self):
        changes = [self.history.change() for _ in range(self.chance.choice([1, 1, 1, 3]))]
        if any(refspec.startswith(":") for refspec in changes):
            self._publish("--mirror")
        else:
            self._publish(*dict.fromkeys(changes))

    def _compact(self):
        options = self.chance.choice([[], [], ["--force"], ["--with-gc"]])
        # Earlier releases cannot compact after a wrong clock.
        release = {} if self.history.has_wrong_clocks else self._any_release()
        self.run(self.root, "gitwal", "compact", *options, self.remote, env=release)

    def _restore(self):
        """Delete a branch, compact, and bring the branch back."""
        branch = self.chance.choice(list(self.history.branches))
        if branch != "main":
            self.run(self.source, "git", "push", "-q", self.urls[1], f":refs/heads/{branch}")
            self.run(self.root, "gitwal", "compact", "--force", self.remote)
            self.run(self.root, "gitwal", "restore", self.remote, f"refs/heads/{branch}")

    def _check_what_is_left(self):
        """After a collection, the remote must be whole, and each chain closed."""
        self.run(self.root, "gitwal", "compact", self.remote)
        self.run(self.root, "gitwal", "gc", "--grace-hours", "0", self.remote)
        self.run(self.root, "gitwal", "doctor", "--full", self.remote)
        self._clone_pair(["--mirror"])
        self._clone_pair(["--no-checkout", "--single-branch", "-b", self.chance.choice(list(self.history.branches))])

    # What happens in the clones

    def _cut(self):
        """Options that cut the history."""
        chance, history = self.chance, self.history
        kind = weighted(chance, {"depth": 6, "since": 1, "exclude": 1})
        # A ref that is wholly beyond the cut is a documented difference, so these two take one branch alone.
        if kind == "since":
            return [self._since(), "--single-branch", "--no-tags"]
        if kind == "exclude" and not history.has_wrong_clocks:  # Git's own exclusion goes wrong after those.
            return [f"--shallow-exclude={chance.choice(list(history.branches))}", "--single-branch", "--no-tags"]
        return [self._depth(), *chance.choice([[], ["--no-single-branch"]])]

    def _since(self):
        return f"--shallow-since={self.chance.randint(EPOCH, self.history.clock)}"

    def _depth(self, option="--depth"):
        long = self.history.long
        return f"{option}={self.chance.choice([1, 1, 2, 3, long // 8, long // 2 + 10, long])}"

    def _clone(self):
        chance = self.chance
        options = self._cut() if chance.random() < 0.45 else chance.choice([[], ["--single-branch"]])
        for likelihood, more in (
            (0.55, [f"--filter={chance.choice(FILTERS)}"]),
            (0.3, ["-b", chance.choice(list(self.history.branches))]),
            (0.2, ["-c", "transfer.fsckObjects=true"]),
            (0.3, ["-c", "gitwal.trustIndex=true"]),
            (0.6, ["--no-checkout"]),
        ):
            if chance.random() < likelihood:
                options += more
        if pair := self._clone_pair(options):
            self.pairs = [*self.pairs[-3:], pair]

    def _clone_pair(self, options):
        """Returns the pair, unless git itself cannot make that clone."""
        self._serial += 1
        pair = Pair(self.root / f"{self._serial}-git", self.root / f"{self._serial}-gitwal")
        if self.run(self.root, "git", "clone", "-q", *options, self.urls[0], pair.git, check=False).returncode:
            return None
        self.run(self.root, "git", "clone", "-q", *options, self.urls[1], pair.gitwal)
        if not self._check_agree(pair):
            return None
        if self._has_exact_filter(options):
            listing = ("cat-file", "--batch-all-objects", "--batch-check=%(objectname)", "--unordered")
            _check_equal("stored objects", pair, *(set(self.ask(clone, *listing)) - EMPTY_TREES for clone in pair))
        return pair

    def _has_exact_filter(self, options):
        """Whether git's server sends just what the filter says. If not, the clones differ only in what is promised."""
        filter = next((option for option in options if option.startswith("--filter")), "")
        if "tree:" not in filter:
            return True
        # With `combine:`, git leaves out a file that it first met too deep. Of a tagged tree, it sends more or less.
        ref_types = " ".join(self.ask(self.bare, "for-each-ref", "--format=%(objecttype) %(*objecttype)"))
        return "combine" not in filter and "tree" not in ref_types

    def _use_clone(self):
        if not self.pairs:
            self._clone()
            return
        pair = self.chance.choice(self.pairs)
        command = self._command_for(pair, weighted(self.chance, USES))
        if self.run(pair.git, "git", *command, check=False).returncode:
            self.pairs.remove(pair)
            return
        self.run(pair.gitwal, "git", *command)
        # Across merges, `--deepen` may end elsewhere than git's, which is documented.
        if command[-1].startswith("--deepen") and _shallow(pair.git) != _shallow(pair.gitwal):
            self._check_sound(pair)
            self.pairs.remove(pair)
        elif not self._check_agree(pair):
            self.pairs.remove(pair)

    def _command_for(self, pair, use):
        chance = self.chance
        maybe_cut = chance.choice([[], [], [self._depth()], [self._depth()], [self._since()]])
        match use:
            case "fetch_with_cut":
                return [*FETCH, self._depth()]
            case "deepen" if _shallow(pair.git):
                return [*FETCH, self._depth("--deepen")]
            case "unshallow" if _shallow(pair.git):
                return [*FETCH, "--unshallow"]
            case "check_out":
                return ["checkout", "-q", "-f", "--detach", chance.choice(self.ask(pair.git, "rev-list", "--all"))]
            case "fetch_branch":
                branch = chance.choice(list(self.history.branches))
                return [*FETCH, *maybe_cut, "origin", f"{branch}:refs/remotes/origin/{branch}"]
            case "fetch_id":
                id = chance.choice(self.ask(self.bare, "rev-list", "--all"))
                return [*FETCH, *maybe_cut, "origin", f"{id}:refs/fetched/{id[:8]}"]
            case "refetch":
                return [*FETCH, "--refetch"]
            case "gc":
                return ["-c", "gc.reflogExpire=now", "-c", "gc.reflogExpireUnreachable=now", "gc", "-q", "--prune=now"]
            case "push" if commit := self._commit_in(pair):
                return ["push", "-q", "origin", f"{commit}:refs/own/{commit[:8]}"]
        return ["fetch", "-q", "--force", "--prune"]

    def _commit_in(self, pair):
        """Make the same commit in both clones, with any parents and any files that they and the remote have."""
        on_remote = set(self.ask(self.bare, "rev-list", "--all"))
        parents = [id for id in self.ask(pair.git, "rev-list", "--all") if id in on_remote]
        if not parents:
            return None
        first, second, donor = (self.chance.choice(parents) for _ in range(3))
        merged = ["-p", second] if second != first and self.chance.random() < 0.3 else []
        command = ("git", "commit-tree", "-m", "own", "-p", first, *merged, f"{donor}^{{tree}}")
        made = self.run(pair.git, *command, check=False)
        if made.returncode:
            return None
        self.run(pair.gitwal, *command)
        return made.stdout.strip()

    def _check_sound(self, pair):
        """Gitwal's clone must pass `git fsck`. Returns False if git's own clone does not."""
        self.comparisons += 1
        fsck = ("git", "fsck", "--no-dangling", "--no-progress")
        result = run(*fsck, cwd=pair.gitwal, env=self._variables, check=False)
        if result.returncode and run(*fsck, cwd=pair.git, env=self._variables, check=False).returncode:
            return False
        assert not result.returncode, f"{pair.gitwal.name} fails git fsck: {result.stdout}{result.stderr}"
        return True

    def _check_agree(self, pair):
        """The clones must have the same refs and commits, and the same objects but for those that are promised."""
        if not self._check_sound(pair):
            return False
        git_refs, gitwal_refs = (set(self.ask(clone, "for-each-ref")) for clone in pair)
        # After `clone -b`, newer gits do not ask a server for HEAD. A helper's list always has it.
        gitwal_refs -= {ref for ref in gitwal_refs - git_refs if ref.endswith("refs/remotes/origin/HEAD")}
        _check_equal("refs", pair, git_refs, gitwal_refs)
        _check_equal("commits", pair, *(set(self.ask(clone, "rev-list", "--all", "--parents")) for clone in pair))
        if not any(pair.git.glob(".git/objects/pack/*.promisor")):
            listing = ("rev-list", "--objects", "--no-object-names", "--all")
            _check_equal("objects", pair, *(set(self.ask(clone, *listing)) for clone in pair))
        return True


def _check_equal(what, pair, with_git, with_gitwal):
    only_git, only_gitwal = sorted(with_git - with_gitwal), sorted(with_gitwal - with_git)
    assert with_git == with_gitwal, (
        f"the {what} of {pair.gitwal.name} differ: {len(only_git)} only with git {only_git[:2]}, "
        f"{len(only_gitwal)} only with gitwal {only_gitwal[:2]}"
    )


def _shallow(clone):
    file = clone / ".git/shallow"
    return set(file.read_text().split()) if file.exists() else set()


def _first_on_path(folder):
    return {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
