"""What a push does that a bare repository is no oracle for."""

import os
import signal
import stat
import subprocess

import pytest

import packchain
from tests.support.git import Repo, complaint, noise, remote_refs, run
from tests.support.users import push_in_process


@pytest.mark.parametrize(
    ("current", "pushed", "head"),
    [
        ("topic", ["a", "main", "topic"], "topic"),
        ("other", ["a", "main", "master"], "main"),
        ("other", ["a", "master"], "master"),
        ("other", ["b", "a"], "a"),
    ],
)
def test_the_first_push_chooses_head(team, current, pushed, head):
    repo = team.repo("-b", current)
    repo.commit()
    repo.push(*(f"HEAD:refs/heads/{name}" for name in pushed))

    assert team.clone().git("branch", "--show-current") == head
    assert "deletion of the current branch" in repo.attempt("push", "origin", f":{head}").stderr


def test_a_tag_pushed_first_leaves_head_to_the_first_branch(team):
    repo = team.repo()
    repo.commit()
    repo.push("HEAD:refs/tags/v1")
    assert team.state().policy.head is None

    repo.push("HEAD:refs/heads/trunk")
    assert team.clone().git("branch", "--show-current") == "trunk"


def test_push_options_are_kept_in_the_log(team):
    repo = team.repo()
    repo.commit()
    repo.git("push", "-o", "ticket=7", "-o", 'é "q"', "origin", "main")

    (entry,) = packchain.log(team.url)
    assert (entry.push_options, entry.who) == (("ticket=7", 'é "q"'), "Test <test@example.invalid>")


@pytest.mark.parametrize(("stored", "other"), [("sha1", "sha256"), ("sha256", "sha1")])
@pytest.mark.parametrize("command", [("push", "origin", "main:other"), ("fetch", "origin")])
def test_hash_algorithms_are_never_mixed(team, stored, other, command):
    team.repo(f"--object-format={stored}").commit_and_push()
    stranger = team.repo(f"--object-format={other}")
    stranger.commit()
    before = team.files()

    assert f"holds {stored} objects" in complaint(stranger.attempt(*command))
    assert team.files() == before


def test_a_replace_ref_cannot_pass_unrelated_history_off_as_a_fast_forward(team):
    repo = team.founder()
    tip = repo.id()
    repo.git("switch", "-q", "--orphan", "unrelated")
    repo.git("replace", "--graft", repo.commit(), tip)

    assert "non-fast-forward" in repo.attempt("push", "origin", "unrelated:main").stderr
    assert remote_refs(team.url) == {"refs/heads/main": tip}


def test_a_graft_file_does_not_cut_what_is_stored(team):
    repo = team.repo()
    repo.commit()
    (repo.path / ".git/info/grafts").write_text(repo.commit() + "\n")
    repo.push()

    assert team.clone().git("rev-list", "--count", "HEAD") == "2"


@pytest.mark.parametrize("files", [2, 2100])
def test_an_object_filed_under_a_wrong_id_is_never_acknowledged(team, files):
    repo = team.founder()
    before = team.state()
    repo.commit({f"file{number}": f"{number}" for number in range(files)})
    right, wrong = (repo.path / ".git/objects" / id[:2] / id[2:] for id in map(repo.id, ("HEAD:file0", "HEAD:file1")))
    wrong.unlink()
    wrong.write_bytes(right.read_bytes())

    failure = repo.attempt("-c", f"transfer.fsckObjects={files > 2048}", "push", "origin", "main")

    assert f"{repo.id('HEAD:file1')} is corrupt" in complaint(failure)
    assert team.state() == before


def test_a_partial_clone_that_cannot_get_its_blobs_pushes_nothing(team):
    source = Repo.init(team.root / "source")
    source.commit({"file": "old"})
    source.commit({"file": "new"})
    source.git("config", "uploadpack.allowFilter", "true")
    partial = Repo.clone(f"file://{source.path}", team.root / "partial", "--filter=blob:none")
    source.path.rename(team.root / "gone")

    assert "promisor" in complaint(partial.attempt("push", team.url, "main"))
    assert not team.folder.exists()


@pytest.mark.parametrize("filter", ["tree:0", "blob:none"])
def test_a_partial_clone_pushes_deltas_on_objects_that_it_lacks(team, filter):
    files = {f"file{number}": noise(500, seed=number) for number in range(30)}
    founder = team.founder(files=files)
    parents = [founder.commit_and_push({"file0": files["file0"] + bytes(number)}) for number in range(1, 8)]
    partial = team.clone(f"--filter={filter}", "--no-checkout")
    tree = partial.id("HEAD^{tree}")

    # Git fetches the bases into packs of their own, which a folder may list before or after the pushed one.
    for parent in parents[:-1]:
        commit = partial.git("commit-tree", "-m", "squash", "-p", parent, tree)
        partial.push(f"{commit}:refs/heads/on-{parent}")

    assert len(team.audit()) == len(parents)


def test_a_shallow_clone_pushes_when_the_remote_has_its_hidden_parents(team):
    repo = team.founder()
    tip = repo.commit()
    shallow = Repo.clone(f"file://{repo.path}", team.root / "shallow", "--depth=1")

    shallow.git("push", team.url, "main:side")

    assert team.audit()["refs/heads/side"] == tip


def test_force_does_not_cover_a_push_that_landed_after_the_listing(team):
    late, early = team.founder(), team.clone()
    landed = early.commit()
    late.git("commit", "--amend", "-m", "rewritten")
    late.pre_push(f"unset GIT_DIR; git -C {early.path} push -q")

    assert "moved during this push" in late.attempt("push", "--force", "origin", "main").stderr
    assert remote_refs(team.url) == {"refs/heads/main": landed}


@pytest.mark.parametrize("source", ["HEAD", "@", "main", "HEAD~1", "main^{commit}", "heads/main~0", "FETCH_HEAD"])
@pytest.mark.parametrize("hook", ["git commit -q --allow-empty -m hook; git fetch -q . HEAD", "git switch -q wip"])
def test_a_push_sends_what_git_resolved_before_the_hook(team, source, hook):
    repo = team.founder()
    repo.git("branch", "wip")
    repo.commit(), repo.commit()
    repo.git("fetch", "-q", ".", "main")
    meant = repo.id(source)
    repo.pre_push(hook)

    repo.push(f"{source}:refs/heads/main")

    assert remote_refs(team.url)["refs/heads/main"] == repo.id("origin/main") == meant


def test_a_source_that_cannot_be_pinned_is_refused_once_refs_move(team):
    repo = team.founder()
    repo.commit()
    repo.push("main@{0}:refs/heads/calm")
    repo.pre_push("git commit -q --allow-empty -m hook")

    assert "refs moved during the push" in complaint(repo.attempt("push", "origin", "main@{0}:refs/heads/other"))
    assert remote_refs(team.url).keys() == {"refs/heads/main", "refs/heads/calm"}


@pytest.mark.parametrize("encrypted", [False, True])
def test_a_push_that_creates_a_remote_says_so_even_when_quiet(team, encrypted):
    packchain.keygen(team.root / "key")
    key = {"GITWAL_KEY_FILE": str(team.root / "key")} if encrypted else {}
    repo = team.repo()
    repo.commit()

    assert repo.run("push", "-qn", "origin", "main", env=key).stderr == ""
    said = repo.run("push", "-q", "origin", "main", env=key).stderr

    assert said == f"Created a new remote at {team.folder}, {'' if encrypted else 'not '}encrypted.\n"
    assert repo.run("push", "-q", "origin", "main:side", env=key).stderr == ""


@pytest.mark.parametrize("refspec", ["main", "main:new", "main~1:refs/tags/v1"])
@pytest.mark.parametrize("then", ["", "and a push"])
def test_a_slow_push_does_not_undo_a_purge(team, refspec, then):
    repo = team.founder()
    leak = repo.commit_and_push({"secret": "hunter2"})
    repo.git("reset", "-q", "--hard", "HEAD~")
    repo.commit()
    repo.git("push", "-qf", "origin", "main")
    slow = team.clone()
    slow.commit()
    repo.commit()
    other = f"; unset GIT_DIR; git -C {repo.path} push -q origin main" if then and refspec != "main" else ""
    slow.pre_push(f"gitwal compact --force origin{other}")

    slow.push(refspec)

    packchain.gc(team.url, grace_hours=0, lfs=True)
    with packchain.open_remote(team.url) as remote, pytest.raises(packchain.RefNotFound):
        remote.read_blob(leak, "secret")
    assert slow.id(refspec.partition(":")[0]) in team.audit().values()


def test_progress_shows_bytes_and_rate_only_when_git_asks(team):
    repo = team.repo()
    repo.commit({"big": noise(1 << 20)})

    assert "Uploading: 100% (1.00 MiB/1.00 MiB) | " in repo.run("push", "--progress", "origin", "main").stderr
    assert "iB/s, done." in run("git", "clone", "--progress", team.url, team.root / "loud").stderr
    assert run("git", "clone", "-q", team.url, team.root / "quiet").stderr == ""
    repo.commit()
    assert repo.run("push", "-q", "origin", "main").stderr == ""


@pytest.mark.parametrize("task", ["Uploading", "Downloading"])
def test_ctrl_c_leaves_no_litter(team, task):
    repo = team.founder()
    reader = team.clone()
    repo.commit({"big": noise(48 << 20)})
    if task == "Downloading":
        repo.push()
    local, command = (repo, "push") if task == "Uploading" else (reader, "fetch")
    before = set((local.path / ".git/objects").rglob("*")), remote_refs(team.url)

    with subprocess.Popen(
        ["git", command, "--progress", "origin", "main"], cwd=local.path, stderr=subprocess.PIPE, start_new_session=True
    ) as git:
        said = b""
        while task.encode() not in said:
            said += (more := git.stderr.read1())
            assert more
        os.killpg(git.pid, signal.SIGINT)
        rest = git.stderr.read()  # Ends when the helper has gone too.

    assert git.returncode != 0 and b"Traceback" not in rest
    assert (set((local.path / ".git/objects").rglob("*")), remote_refs(team.url)) == before
    assert not list(team.folder.rglob(".gitwal-tmp-*"))


TWO_SIGNALS = """
import signal
from gitwal_helper.lifecycle import run_and_exit
from gitwal_helper.lifecycle import say
def program():
    try:
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.raise_signal(signal.SIGINT)
        say("cleaned up")
run_and_exit(program)
"""


def test_a_second_signal_does_not_cut_the_clean_up_short():
    ended = run("python", "-c", TWO_SIGNALS, check=False)

    assert (ended.returncode, ended.stderr) == (128 + signal.SIGTERM, "cleaned up\n")


def test_a_push_is_synced_before_it_is_acknowledged(team, monkeypatch):
    repo = team.founder()
    repo.commit()
    events = []
    fsync, rename = os.fsync, os.replace

    def record_fsync(descriptor):
        is_folder = stat.S_ISDIR(os.fstat(descriptor).st_mode)
        events.append(f"sync {os.path.basename(os.readlink(f'/dev/fd/{descriptor}'))}" if is_folder else "sync file")
        fsync(descriptor)

    def record_rename(source, target):
        if str(team.folder) in target:
            events.append("commit" if target.endswith("state.yaml") else "rename")
        rename(source, target)

    monkeypatch.setattr(os, "fsync", record_fsync)
    monkeypatch.setattr(os, "replace", record_rename)
    push_in_process(team, repo, "main")

    assert sorted(events[:6]) == ["rename"] * 3 + ["sync file"] * 3
    assert events[6:] == ["sync objects", "sync file", "rename", "commit", "sync remote"]
