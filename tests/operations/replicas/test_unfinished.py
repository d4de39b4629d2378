"""A replica whose first run was killed must not pass for an empty remote."""

import pytest

import packchain
from tests.support.gateway import Gateway
from tests.support.git import complaint, gitwal, remote_refs, run
from tests.support.static_server import StaticServer

UNFINISHED = "whose first run has not finished"
KILL_FIRST_RUN = """
import os, sys, packchain
packchain.replicate(*sys.argv[1:], progress=lambda progress: progress.task == "Copying" and os._exit(9))
"""


def kill_first_run(team, replica, **options):
    assert run("python", "-c", KILL_FIRST_RUN, team.url, replica.url, check=False, **options).returncode == 9


def test_every_reader_refuses_it_until_a_run_finishes(team, replica, tmp_path, either_way):
    repo = team.founder()
    mirror = team.clone("--mirror")
    kill_first_run(team, replica)

    mirror.git("remote", "set-url", "origin", replica.url)
    assert UNFINISHED in complaint(mirror.attempt("fetch", "--prune"))
    assert mirror.refs() == {"refs/heads/main": repo.id()}
    assert UNFINISHED in complaint(repo.attempt("push", replica.url, "main"))
    for read in (packchain.status, packchain.doctor, packchain.log, packchain.init, packchain.open_remote):
        with pytest.raises(packchain.RemoteDamaged, match=UNFINISHED):
            read(replica.url)
    for command in ("copy", "replicate"):
        assert UNFINISHED in complaint(gitwal(command, replica.url, tmp_path / command, check=False))
        assert not (tmp_path / command).exists()
    assert "never finished" in complaint(gitwal("promote", replica.url, check=False))

    packchain.replicate(team.url, replica.url)
    assert remote_refs(replica.url) == remote_refs(team.url)


def test_lfs_the_gateway_and_plain_http_refuse_it(team, replica, tmp_path):
    run("git", "lfs", "install", "--skip-repo")
    team.founder(files={".gitattributes": "*.bin filter=lfs -text\n", "a.bin": "large"})
    clone = team.clone(env={"GIT_LFS_SKIP_SMUDGE": "1"})
    kill_first_run(team, replica)

    clone.git("remote", "set-url", "origin", replica.url)
    fetched = clone.attempt("lfs", "fetch")
    assert fetched.returncode and UNFINISHED in fetched.stderr
    with StaticServer(replica.root) as server:
        assert UNFINISHED in complaint(run("git", "ls-remote", f"gitwal::{server.url}/remote", check=False))
    with Gateway(replica.root, tmp_path) as gateway:
        listed = run("git", "ls-remote", gateway.url(), check=False)
    assert listed.returncode and UNFINISHED in listed.stderr + gateway.log()


def test_one_that_1_1_0_left_is_refused_and_finished(team, replica, release_1_1):
    team.founder()
    kill_first_run(team, replica, env=release_1_1)
    assert b"refs/heads/main" not in (replica.folder / "state.yaml").read_bytes()

    assert UNFINISHED in complaint(run("git", "ls-remote", replica.url, check=False))
    packchain.replicate(team.url, replica.url)
    assert remote_refs(replica.url) == remote_refs(team.url)


def test_earlier_releases_do_not_read_it_as_empty_and_1_1_0_finishes_it(team, replica, old_release, release_1_1):
    tip = team.founder().id()
    mirror = team.clone("--mirror")
    mirror.git("remote", "set-url", "origin", replica.url)
    kill_first_run(team, replica)

    for release in (old_release, release_1_1):
        environment = {**release, "GITWAL_CACHE_SIZE": "0"}
        mirror.attempt("fetch", "--prune", env=environment)
        assert mirror.refs() == {"refs/heads/main": tip}
        assert "is missing" in complaint(run("git", "clone", replica.url, "clone", env=environment, check=False))

    run("gitwal", "replicate", team.url, replica.url, env=release_1_1)
    assert replica.audit() == {"refs/heads/main": tip}
