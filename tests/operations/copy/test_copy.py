"""`gitwal copy` and `gitwal remotes`."""

import shutil

import pytest

import packchain
from tests.support.git import Repo, complaint, gitwal, noise, remote_refs, run
from tests.support.team import Team


def test_from_a_git_server_through_both_engines_to_a_new_key(tmp_path, s3):
    run("git", "lfs", "install", "--skip-repo")
    server = Repo.init(tmp_path / "server.git", "--bare", "-b", "trunk")
    repo = Repo.init(tmp_path / "work", origin=f"file://{server.path}")
    repo.commit({".gitattributes": "*.bin filter=lfs -text\n", "a.bin": noise(300_000)})
    repo.commit({"a.bin": noise(1000)})
    repo.git("tag", "-am", "release", "v1")
    repo.push("main:trunk", "main~1:refs/heads/main", "v1", "main:refs/pull/1/head")
    for key in ("old", "new"):
        packchain.keygen(tmp_path / key)

    gitwal("copy", f"file://{server.path}", tmp_path / "first")
    packchain.protect(tmp_path / "first", "tr*")
    gitwal("copy", tmp_path / "first", f"{s3.url}?engine=bundle")
    gitwal("copy", "--to-key-file", tmp_path / "old", s3.url, tmp_path / "second")
    report = packchain.copy(
        tmp_path / "second", tmp_path / "remote", key_file=tmp_path / "old", to_key_file=tmp_path / "new"
    )

    assert (report.refs, report.lfs.objects, report.encrypted) == (4, 2, True)
    run("git", "config", "--global", "gitwal.keyFile", tmp_path / "new")
    team = Team(tmp_path)
    assert team.audit() == server.refs()
    settings = packchain.status(team.url).settings
    assert (settings.head, settings.protected) == ("refs/heads/trunk", ("refs/heads/trunk",))
    assert gitwal("cat", team.url, "trunk:a.bin").stdout.encode(errors="surrogateescape")[:1] == noise(1000)[:1]
    assert "--decrypt" in complaint(gitwal("copy", team.url, f"{tmp_path}/plain?engine=bundle", check=False))


def test_it_can_be_run_again_and_never_writes_into_another_remote(team, tmp_path):
    repo = team.founder()
    for _ in range(2):
        repo.commit_and_push()
        gitwal("copy", "origin", tmp_path / "copy", cwd=repo.path)
        assert remote_refs(f"gitwal::{tmp_path}/copy") == remote_refs(team.url)
        kept = packchain.retention(tmp_path / "copy").retention
        packchain.retention(tmp_path / "copy", 3600)
    assert kept == 3600

    other = Team(tmp_path / "other", tmp_path / "taken")
    tip = other.founder(files={"other": "x"}).id()
    assert "copy to a new remote" in complaint(gitwal("copy", team.url, other.url, check=False))
    assert other.audit() == {"refs/heads/main": tip}


def test_a_lost_lfs_file_is_told_and_the_rest_is_copied(tmp_path):
    run("git", "lfs", "install", "--skip-repo")
    repo = Repo.init(tmp_path / "work")
    repo.commit({".gitattributes": "*.bin filter=lfs -text\n", "a.bin": noise(100)})
    shutil.rmtree(repo.path / ".git/lfs")
    result = gitwal("copy", repo.path, tmp_path / "remote", check=False)
    assert result.returncode == 6 and "did not give 1 LFS file" in result.stdout
    assert remote_refs(f"gitwal::{tmp_path}/remote") == repo.refs()


@pytest.mark.parametrize("address", ["directory", "s3", "azure", "gcs", "ssh", "dropbox"], indirect=True)
def test_remotes_lists_what_is_beneath_a_place(address, tmp_path):
    (tmp_path / "remote/team").mkdir(parents=True)
    for name in ("a", "a/nested", "team/b c", "team/d?engine=bundle"):
        packchain.init(f"{address}/{name}")
    Repo.init(tmp_path / "remote/bare.git", "--bare")
    (tmp_path / "remote/loop").symlink_to(".")

    found = packchain.remotes(address)

    assert [(remote.path, remote.engine[0]) for remote in found] == [
        ("a", "p"),
        ("a/nested", "p"),
        ("team/b c", "p"),
        ("team/d", "b"),
    ]
    run("bash", "-ec", 'set -o pipefail; gitwal remotes -z "$0" | xargs -0 gitwal gc', address)
