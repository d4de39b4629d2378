"""Commands that work in a scratch repository leave the user's home and their source as they were."""

import shutil

import pytest

import packchain
from tests.support.gateway import Gateway
from tests.support.git import Repo, gitwal, noise, remote_refs, run
from tests.support.settings import contents_of, fill_home

LFS = {".gitattributes": "*.bin filter=lfs -text\n"}


@pytest.fixture
def work(tmp_path, home):
    """A repository whose two LFS files lie in a store that all of the user's clones share."""
    run("git", "lfs", "install", "--skip-repo")
    run("git", "config", "--global", "lfs.storage", home / "lfs-store")
    repo = Repo.init(tmp_path / "work")
    repo.commit({**LFS, "a.bin": noise(50_000, 1)})
    repo.commit({"a.bin": noise(50_000, 2)})
    repo.git("tag", "-am", "release", "v1")
    repo.git("update-ref", "refs/pull/1/head", "main~1")
    return repo


def test_a_copy_leaves_its_source_alone_whether_or_not_it_succeeds(work, home, tmp_path):
    refs = work.refs()
    packchain.init(tmp_path / "small")
    packchain.quota(tmp_path / "small", 10_000)
    fill_home(home)
    before = contents_of(home, work.path)

    report = packchain.copy(work.path, tmp_path / "remote")
    assert gitwal("copy", f"file://{work.path}", tmp_path / "small", check=False).returncode == 9

    assert contents_of(home, work.path) == before
    assert report.lfs.objects == 2 and remote_refs(f"gitwal::{tmp_path}/remote") == refs


def test_a_copy_from_a_server_downloads_no_lfs_file_into_the_users_store(work, home, tmp_path):
    (tmp_path / "served").mkdir()
    packchain.copy(work.path, tmp_path / "served/remote")
    shutil.rmtree(home / "lfs-store")
    with Gateway(tmp_path / "served", tmp_path) as gateway:
        fill_home(home)
        before = contents_of(home)
        report = packchain.copy(gateway.url(), tmp_path / "remote")
        assert contents_of(home) == before
    assert (report.lfs.objects, report.missing_lfs) == (2, ())


def test_upkeep_undo_and_exports_leave_the_home_and_a_clone_alone(work, team, home, tmp_path):
    refs = work.refs()
    packchain.copy(work.path, team.folder)
    work.git("push", "-q", team.url, ":refs/tags/v1", ":refs/pull/1/head")
    team.weekly_job(1)
    fill_home(home)
    before = contents_of(home, work.path)

    for ref in ("v1", "refs/pull/1/head"):
        packchain.restore(team.url, ref)
    packchain.compact(team.url, force=True)
    packchain.gc(team.url, grace_hours=0, lfs=True)
    team.of_kind("pack")[0].unlink()
    assert packchain.doctor(team.url, from_clone=work.path).healthy
    packchain.bundle(team.url, tmp_path / "all.bundle")
    packchain.copy(team.url, f"{tmp_path}/bundles?engine=bundle&zip=1")

    assert contents_of(home, work.path) == before
    assert remote_refs(f"gitwal::{tmp_path}/bundles") == refs
    assert b"a.bin" in (tmp_path / "bundles/refs/heads/main/repo.zip").read_bytes()


@pytest.mark.parametrize("source", ["old", "alias:server.git"])
def test_a_copy_keeps_the_clones_settings_that_reach_the_source(tmp_path, source):
    repo = Repo.init(tmp_path / "work")
    repo.commit()
    server = Repo.clone(repo.path, tmp_path / "server.git", "--bare")
    ssh = tmp_path / 'odd "ssh"'
    ssh.write_text('#!/bin/sh\nfor last; do :; done\nexec sh -c "$last"\n')
    ssh.chmod(0o755)
    repo.git("config", "core.sshCommand", f"'{ssh}'")
    repo.git("config", f"url.nowhere.invalid:{tmp_path}/.insteadOf", "alias:")
    repo.git("remote", "add", "old", "alias:server.git")

    gitwal("copy", source, tmp_path / "remote", cwd=repo.path)

    assert remote_refs(f"gitwal::{tmp_path}/remote") == server.refs()
