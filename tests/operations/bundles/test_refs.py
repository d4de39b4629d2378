"""Refs in a remote of bundles: their names, their lock, their commands, and another tool's records."""

import json
import os
import shutil

import pytest

import packchain
from packchain.operations.bundles import lock, push
from packchain.operations.bundles.layout import Bundles
from tests.support.git import complaint, gitwal, remote_refs, run
from tests.support.services import eventually

MAIN = "refs/heads/main"


@pytest.fixture
def repo(team):
    packchain.init(f"{team.url}?engine=bundle")
    return team.founder(pushes=2)


def plant_bundle(team, repo, ref, revision):
    """Store a bundle as a killed push, or another tool, would have left it."""
    folder = team.folder / ref
    folder.mkdir(parents=True, exist_ok=True)
    repo.git("branch", "-f", "planted", revision)
    path = folder / f"{repo.id(revision)}.bundle"
    repo.git("bundle", "create", "-q", path, "planted")
    for other in folder.glob("*.bundle"):
        if other != path:
            os.utime(other, (1, 1))


@pytest.mark.parametrize(("ours", "theirs"), [("fix", "fix/login"), ("fix/login", "fix"), ("Fix/a", "fix/b")])
def test_a_name_that_is_taken_after_the_listing_is_refused(team, repo, ours, theirs):
    other = team.clone()
    repo.pre_push(f"unset GIT_DIR; git -C {other.path} push -q origin main:{theirs}")

    assert "[remote rejected]" in repo.attempt("push", "origin", f"main:{ours}", "main:free").stderr

    assert team.audit().keys() == {MAIN, "refs/heads/free", f"refs/heads/{theirs}"}


def test_a_name_that_is_taken_during_the_upload_is_given_up(team, repo, monkeypatch):
    def write_while_another_pushes(*arguments, write=push.write_bundle):
        repo.push("main:fix/login")
        write(*arguments)

    monkeypatch.setattr(push, "write_bundle", write_while_another_pushes)
    repo.git("branch", "fix")

    with pytest.raises(packchain.Refused, match="'refs/heads/fix/login' exists"):
        packchain.copy(repo.path, team.folder)

    assert [name for name in team.audit() if "fix" in name] == ["refs/heads/fix/login"]


@pytest.mark.parametrize("existing", ["main", "fix"])
def test_the_doctor_parts_names_that_a_killed_push_left_in_conflict(team, repo, existing):
    repo.push(f"main:{existing}")
    plant_bundle(team, repo, f"refs/heads/{existing}/login", "main~1")
    plant_bundle(team, repo, f"refs/heads/{existing}/logout", "main~1")
    assert "so git cannot clone" in packchain.doctor(team.url).damage[0].problem

    assert packchain.doctor(team.url, repair=True).healthy

    refs = team.audit()
    assert refs[MAIN] == repo.id() and repo.id("main~1") in refs.values()


def test_names_may_not_differ_by_case_in_any_part(team, repo):
    repo.push("main:team/ann/a", "main:caf\u00e9")
    clashing = ["Team/bob", "team/Ann/b", "team/ann/A", "TEAM", "Main/x", "cafe\u0301", "new/a", "New/b"]

    report = repo.attempt("push", "origin", *(f"main:refs/heads/{name}" for name in clashing)).stderr

    assert report.count("only in case") == len(clashing) - 1
    repo.push("main:team/ann/b")
    assert len(team.audit()) == 5


def test_a_bundle_that_git_remote_object_store_has_hidden_stays_hidden(team, repo):
    dropped = repo.id()
    plant_bundle(team, repo, MAIN, "main~1")
    (team.folder / "gc").mkdir()
    (team.folder / "gc/baseline-tomb-1.json").write_text(json.dumps({"v": 1, "ref_name": MAIN, "sha": dropped}))
    (team.folder / "gc/baseline-tomb-2.json").write_text("garbled")
    report = packchain.doctor(team.url, repair=True)
    assert report.healthy and not report.repairs and remote_refs(team.url) == {MAIN: repo.id("main~1")}

    repo.push("main")  # The hidden commit again.

    assert team.audit() == {MAIN: dropped}


def test_a_repair_keeps_a_forced_push_that_did_not_get_to_delete_the_old_bundle(team, repo):
    plant_bundle(team, repo, MAIN, "main~1")

    assert packchain.doctor(team.url, repair=True).healthy

    assert team.audit() == {MAIN: repo.id("main~1"), f"{MAIN}_{repo.id()[:8]}": repo.id()}


@pytest.mark.parametrize("damaged", ["main", "main~1"])
def test_a_repair_mends_a_ref_with_two_bundles_of_which_one_is_damaged(team, repo, damaged):
    repo.push("main~1:refs/heads/side")
    plant_bundle(team, repo, "refs/heads/side", "main")
    file = team.folder / f"refs/heads/side/{repo.id(damaged)}.bundle"
    written = file.stat().st_mtime
    file.write_text("garbled")
    os.utime(file, (written, written))

    gitwal("doctor", "--yes", "--from", repo.path, team.url)

    assert team.audit()["refs/heads/side"] == repo.id()


def test_a_branch_that_becomes_head_during_a_push_is_not_deleted(team, repo):
    repo.push("main:side")
    repo.pre_push("gitwal set-head origin side")

    assert "current branch prohibited" in repo.attempt("push", "origin", ":side").stderr
    assert "refs/heads/side" in remote_refs(team.url)


def test_protect_warns_of_a_branch_that_is_not_there_and_refuses_the_names_of_files(team, repo):
    assert "'mian' matches no ref today" in gitwal("protect", team.url, "mian").stderr
    for name in ("main/repo.zip", "main/PROTECTED#"):
        assert "for its own files" in complaint(gitwal("protect", team.url, name, check=False))
    assert packchain.status(team.url).settings.protected == ("refs/heads/mian",)


def test_a_lock_is_renewed_while_it_is_held_and_keeps_others_out(team, repo, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.01)
    monkeypatch.setattr(lock, "WAIT_SECONDS", 0)
    bundles, file = Bundles(team.session()), team.folder / MAIN / "LOCK#.lock"
    with lock.locked(bundles, MAIN):
        os.utime(file, (1, 1))
        eventually(lambda: not lock.is_stale(file.stat().st_mtime))
        with pytest.raises(packchain.Refused, match="holds the lock"), lock.locked(bundles, MAIN):
            pass
    assert not file.exists()


def test_the_ref_commands(team, repo):
    repo.push("main:side", "main:release/1")

    def refusal(*arguments):
        return complaint(gitwal(*arguments, cwd=repo.path, check=False))

    assert packchain.protect(team.url, "release/*").matched == ("refs/heads/release/1",)
    gitwal("protect", "origin/side", cwd=repo.path)
    assert "is protected" in refusal("delete-branch", "side")
    gitwal("unprotect", "origin/side", cwd=repo.path)
    assert "is not protected" in refusal("unprotect", "side")
    assert "is the remote's HEAD" in refusal("delete-branch", "main")
    assert "no ref" in refusal("set-head", "absent")
    gitwal("set-head", "origin/side", cwd=repo.path)
    assert packchain.delete_branch(team.url, "main") == packchain.RefChange(ref=MAIN, old=repo.id(), new=None)

    assert team.clone().git("branch", "--show-current") == "side"
    assert team.audit().keys() == {"refs/heads/side", "refs/heads/release/1"}
    assert packchain.status(team.url).settings.protected == ("refs/heads/release/1",)


def test_a_clone_mends_a_damaged_bundle_and_a_lost_lfs_file(team, repo):
    run("git", "lfs", "install", "--skip-repo")
    repo.commit_and_push({".gitattributes": "*.bin filter=lfs -text\n", "a.bin": "a", "b.bin": "b"})
    shutil.move(next((team.folder / "lfs").iterdir()), team.root / "lost")
    assert gitwal("doctor", "--full", team.url, check=False).returncode == 6
    next(team.folder.rglob("*.bundle")).write_text("garbled")

    gitwal("doctor", "--yes", "--from", repo.path, team.url)

    assert [(team.clone().path / name).read_text() for name in ("a.bin", "b.bin")] == ["a", "b"]
