"""Several clones do random things, each once against a bare repository and once against gitwal."""

import os
import shutil
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import packchain
from tests.support.git import Repo, remote_refs, run

EXAMPLES = int(os.environ.get("MACHINE_EXAMPLES", "5"))
MAX_CLONES = 4
clones = st.integers(0, MAX_CLONES - 1)
branches = st.sampled_from(["main", "a", "b", "a/x"])
KINDS_OF_CLONE = ["--quiet", "--depth=1", "--depth=2", "--filter=blob:none", "--filter=tree:0"]


class Twins(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.urls = (f"file://{self.root}/bare", f"gitwal::{self.root}/remote")
        self.pairs = []
        self.clock = 1_700_000_000
        bare = Repo.init(self.root / "bare", "--bare")
        bare.git("config", "uploadpack.allowFilter", "true")
        bare.git("config", "uploadpack.allowAnySHA1InWant", "true")

    def both(self, clone, *arguments):
        """Run one git command in both worlds; they must agree on whether it works."""
        self.clock += 60
        dates = dict.fromkeys(("GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE"), f"{self.clock} +0000")
        native, ours = (repo.attempt(*arguments, env=dates) for repo in self.pair(clone))
        assert (native.returncode == 0) == (ours.returncode == 0), (native.stderr, ours.stderr)
        return native.returncode == 0

    def pair(self, clone):
        return self.pairs[clone % len(self.pairs)]

    @initialize(kind=st.sampled_from(KINDS_OF_CLONE))
    def found(self, kind):
        self.pairs.append([Repo.init(self.root / f"first{side}", origin=url) for side, url in enumerate(self.urls)])
        for line in range(3):
            self.commit(0, "shared", line)
        assert self.both(0, "push", "origin", "main")
        self.clone(kind)

    @precondition(lambda self: len(self.pairs) < MAX_CLONES)
    @rule(kind=st.sampled_from(KINDS_OF_CLONE))
    def clone(self, kind):
        folder = self.root / f"clone{len(self.pairs)}"
        self.pairs.append(
            [Repo.clone(url, f"{folder}-{side}", kind, "--no-single-branch") for side, url in enumerate(self.urls)]
        )

    @rule(clone=clones, name=st.sampled_from(["shared", "folder/other"]), line=st.integers(0, 3))
    def commit(self, clone, name, line):
        for repo in self.pair(clone):
            (repo.path / name).parent.mkdir(exist_ok=True)
            (repo.path / name).write_text("".join(f"{number} {number == 50 * line}\n" for number in range(300)))
        self.both(clone, "add", "-A")
        self.both(clone, "commit", "--allow-empty", "-m", name)

    @rule(clone=clones, branch=branches, force=st.sampled_from(["--no-force", "--force", "--force-with-lease"]))
    def push(self, clone, branch, force):
        self.both(clone, "push", force, "--follow-tags", "origin", f"HEAD:refs/heads/{branch}")

    @rule(clone=clones, branch=branches, line=st.integers(0, 3))
    def commit_and_push(self, clone, branch, line):
        self.commit(clone, "shared", line)
        self.push(clone, branch, "--no-force")

    @rule(clone=clones)
    def revert(self, clone):
        if not self.both(clone, "revert", "--no-edit", "HEAD"):
            self.both(clone, "reset", "--hard")

    @rule(clone=clones, branch=branches, back=st.sampled_from(["", "~1"]))
    def branch_off(self, clone, branch, back):
        self.both(clone, "checkout", "-B", "work", f"origin/{branch}{back}")

    @rule(clone=clones, branch=branches)
    def merge(self, clone, branch):
        if not self.both(clone, "merge", "--no-ff", "--no-edit", "-X", "ours", f"origin/{branch}"):
            self.both(clone, "reset", "--hard")

    @rule(clone=clones, name=st.sampled_from(["v1", "v2"]), annotated=st.booleans())
    def tag(self, clone, name, annotated):
        self.both(clone, "tag", "--force", *(["-m", name] if annotated else []), name)
        self.both(clone, "push", "origin", f"refs/tags/{name}")

    @rule(clone=clones, branch=branches)
    def delete(self, clone, branch):
        self.both(clone, "push", "origin", f":refs/heads/{branch}")

    @rule(clone=clones, option=st.sampled_from(["--force", "--force", "--depth=2", "--deepen=1", "--unshallow"]))
    def fetch(self, clone, option):
        self.both(clone, "fetch", "--prune", option, "origin")
        # Before 2.44, git notices the tags that a helper's deepening brings into reach only at the next fetch.
        self.both(clone, "fetch", "origin")
        native, ours = self.pair(clone)
        assert ours.git("rev-list", "--all") == native.git("rev-list", "--all")

    @rule(force=st.booleans())
    def maintain(self, force):
        packchain.compact(self.urls[1], force=force)
        packchain.gc(self.urls[1], grace_hours=0)

    @invariant()
    def refs_agree(self):
        if self.pairs:
            with packchain.open_remote(self.urls[1]) as remote:
                assert remote.refs == remote_refs(self.urls[0])
        for native, ours in self.pairs:
            assert ours.refs() == native.refs()

    def teardown(self):
        for _, ours in self.pairs:
            ours.fsck()
        if self.pairs:
            assert packchain.doctor(self.urls[1], full=True).healthy
            run("git", "clone", "--mirror", "-c", "transfer.fsckObjects=true", self.urls[1], self.root / "audit")
        shutil.rmtree(self.root)


def test_random_teams_agree_with_a_bare_repository(monkeypatch):
    monkeypatch.setattr("packchain.operations.compact.policy.DUE_SEGMENTS", 3)
    run_state_machine_as_test(
        Twins,
        settings=settings(
            max_examples=EXAMPLES,
            stateful_step_count=30,
            derandomize=True,
            database=None,
            phases=[Phase.generate],  # Shrinking would replay real git for minutes.
            deadline=None,
            suppress_health_check=list(HealthCheck),
        ),
    )
