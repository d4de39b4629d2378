"""The bundle engine, alone and beside git-remote-s3."""

import os
import shutil
import zipfile

import pytest

import packchain
from packchain.operations.bundles.layout import Bundles
from tests.support.git import Repo, complaint, gitwal, noise, remote_refs, run
from tests.support.racing import files_of, race
from tests.support.team import Team

LFS = {".gitattributes": "*.bin filter=lfs -text\n", "a.bin": noise(5000)}


def found(team, files=None, options="engine=bundle"):
    """A repository that has made the remote. Its own URL names no engine."""
    repo = team.repo()
    repo.commit(files)
    repo.git("push", f"{team.url}?{options}", "main")
    return repo


def names(team):
    files = Bundles(team.session()).files
    return {entry.name for entry in files.entries("")} | {f"refs/{entry.name}" for entry in files.walk("refs")}


@pytest.mark.parametrize("address", ["directory", "s3", "azure", "gcs", "ssh", "dropbox"], indirect=True)
def test_branches_tags_deletion_protection_and_lfs(address, tmp_path):
    run("git", "lfs", "install", "--skip-repo")
    team = Team(tmp_path, address)
    repo = found(team, LFS)
    repo.commit()
    repo.git("tag", "-am", "release", "v1")
    repo.push("main", "v1", "main:a/b", "main:gone")
    repo.push(":gone")
    packchain.protect(address, "main")

    assert "protected" in repo.attempt("push", "-f", "origin", "main~1:main").stderr
    assert "only in case" in repo.attempt("push", "origin", "main:Main").stderr
    clone = team.clone()
    assert (clone.path / "a.bin").read_bytes() == noise(5000) and clone.id("v1") == repo.id("v1")
    bundles = {
        f"refs/{ref}/{repo.id(rev)}.bundle"
        for ref, rev in (("heads/main", "main"), ("heads/a/b", "main"), ("tags/v1", "v1"))
    }
    assert names(team) - {".gitwal-probe"} == {"FORMAT", "HEAD", "lfs", "refs", "refs/heads/main/PROTECTED#", *bundles}
    status = packchain.status(address)
    assert (status.settings.engine, len(status.refs), status.lfs.objects) == ("bundle", 3, 1)
    assert packchain.doctor(address, full=True).healthy
    assert not packchain.compact(address).refs and not packchain.gc(address).swept.objects


def test_every_file_is_a_stock_bundle(team):
    repo = found(team)
    (bundle,) = team.folder.rglob("*.bundle")
    assert Repo.clone(bundle, team.root / "stock", "-b", "main").id() == repo.id()


def test_what_it_cannot_do_is_refused_by_name_before_any_write(team, tmp_path):
    repo = found(team)
    repo.commit()
    chains = Team(tmp_path / "other", tmp_path / "chains")
    chains.founder()
    packchain.keygen(tmp_path / "key")
    before = team.files()
    attempts = {
        "atomic pushes": repo.attempt("push", "--atomic", "origin", "main"),
        "no undo": gitwal("restore", team.url, "main", check=False),
        "file reads": gitwal("cat", team.url, "main:x", check=False),
        "no log": gitwal("log", team.url, check=False),
        "shallow": run("git", "clone", "--depth=1", team.url, "never", check=False),
        "uses the bundle engine, and": repo.attempt("push", f"{team.url}?engine=packchain", "main"),
        "uses the packchain engine": repo.attempt("push", f"{chains.url}?engine=bundle", "main:x"),
        "cannot encrypt": repo.attempt(
            "push", f"gitwal::{tmp_path}/new?engine=bundle", "main", env={"GITWAL_KEY_FILE": tmp_path / "key"}
        ),
    }
    assert [words for words, result in attempts.items() if words not in complaint(result)] == []
    assert team.files() == before and not (tmp_path / "new").exists()


def test_bundles_in_the_place_of_an_encrypted_remote_get_no_push(team, tmp_path):
    packchain.keygen(tmp_path / "key")
    repo = team.repo()
    repo.git("config", "gitwal.keyFile", tmp_path / "key")
    repo.commit_and_push()
    shutil.rmtree(team.folder)
    packchain.init(f"{team.url}?engine=bundle")
    assert "no longer encrypted" in complaint(repo.attempt("push", "origin", "main"))


def test_the_doctor_mends_two_bundles_and_a_stale_lock_and_loses_neither(team):
    repo = found(team)
    base, folder = repo.id(), team.folder / "refs/heads/main"
    other = repo.commit()
    repo.git("bundle", "create", team.root / f"{other}.bundle", "main")
    repo.git("reset", "-q", "--hard", base)
    tip = repo.commit_and_push()
    shutil.move(team.root / f"{other}.bundle", folder)
    (folder / "LOCK#.lock").touch()
    for name in ("LOCK#.lock", f"{other}.bundle"):
        os.utime(folder / name, (1, 1))

    assert len(packchain.doctor(team.url).damage) == 2 and packchain.status(team.url).next_steps == ("doctor",)
    assert packchain.doctor(team.url, repair=True).healthy
    assert remote_refs(team.url) == {"refs/heads/main": tip, f"refs/heads/main_{other[:8]}": other}


def test_racing_pushers_on_a_directory_lose_nothing(team):
    found(team)
    assert race([team.clone() for _ in range(3)], 3) <= files_of(team.clone())


def test_a_team_switches_from_git_remote_s3_one_person_at_a_time(tmp_path, s3):
    team = Team(tmp_path, s3.url)
    theirs = Repo.init(tmp_path / "theirs", origin=s3.url)
    theirs.commit_and_push()
    ours = team.clone()
    ours.commit_and_push()
    theirs.git("pull", "-q", "origin", "main")
    assert theirs.id() == ours.id() and "FORMAT" not in names(team)

    pushed = race([ours, theirs, team.clone()], 2)

    assert pushed <= files_of(team.clone()) and pushed <= files_of(Repo.clone(s3.url, tmp_path / "last"))
    run("git-s3", "protect", "origin", "main", cwd=theirs.path)
    assert packchain.status(team.url).settings.protected == ("refs/heads/main",)


@pytest.mark.parametrize("engine", ["packchain", "bundle"])
@pytest.mark.parametrize("address", ["directory", "s3"], indirect=True)
def test_a_zip_follows_each_branch(engine, address, tmp_path):
    team = Team(tmp_path, address)
    repo = found(team, {"file": "one"}, f"engine={engine}&zip=1")
    repo.commit({"file": "two"})
    repo.git("push", f"{team.url}?zip=1", "main", "main:side")
    repo.git("push", f"{team.url}?zip=1", ":side")
    packchain.gc(address, grace_hours=0)

    assert Bundles(team.session()).files.download("refs/heads/main/repo.zip", str(tmp_path / "got.zip"))
    assert zipfile.ZipFile(tmp_path / "got.zip").read("file") == b"two"
    assert not any("side" in name for name in names(team)) and packchain.doctor(address).healthy


def test_a_failed_zip_is_a_warning_and_an_encrypted_remote_refuses_one(team, tmp_path):
    repo = team.founder()
    (team.folder / "refs").write_text("in the way")
    tip = repo.commit()
    assert "warning: the push is safe" in repo.run("push", f"{team.url}?zip=1", "main").stderr
    assert remote_refs(team.url) == {"refs/heads/main": tip}

    packchain.keygen(tmp_path / "key")
    refused = repo.attempt(
        "push", f"gitwal::{tmp_path}/secret?zip=1", "main", env={"GITWAL_KEY_FILE": tmp_path / "key"}
    )
    assert "in the clear" in complaint(refused) and not (tmp_path / "secret").exists()


def test_commands_take_the_engine_that_git_config_sets_for_a_prefix(tmp_path, s3):
    source = Team(tmp_path, f"{s3.url}/source")
    source.founder()
    run("git", "config", "--global", f"gitwal.{s3.url}/plain/.engine", "bundle")

    gitwal("init", f"gitwal::{s3.url}/plain/made")
    gitwal("copy", source.url, f"gitwal::{s3.url}/plain/copied")

    run("git", "config", "--global", "--unset", f"gitwal.{s3.url}/plain/.engine")
    assert [packchain.status(f"{s3.url}/plain/{name}").settings.engine for name in ("made", "copied")] == ["bundle"] * 2
