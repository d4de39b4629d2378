"""Real clients through the gateway."""

import os
import signal
import sys

import pygit2
import pytest
from dulwich import porcelain

import packchain
from tests.support.faulty_relay import error_reply
from tests.support.gateway import Gateway, install_hook
from tests.support.git import Repo, noise, remote_refs, run
from tests.support.racing import files_of, race
from tests.support.servers import free_ports, request
from tests.support.services import eventually, service
from tests.support.team import Team

PROJECT = """\
[build-system]
requires = ["setuptools"]
build-backend = "setuptools.build_meta"
[project]
name = "served"
version = "1"
"""


@pytest.fixture
def gateway(tmp_path):
    (tmp_path / "hooks").mkdir()
    with Gateway(tmp_path, tmp_path, "--hooks", tmp_path / "hooks", users=tmp_path / "users") as gateway:
        yield gateway


def hook(tmp_path, name, script):
    install_hook(tmp_path / "hooks", name, script)


@pytest.mark.parametrize("engine", ["packchain", "bundle"])
def test_git_clones_and_pushes_in_both_protocols_with_lfs(engine, team, gateway):
    run("git", "lfs", "install", "--skip-repo")
    packchain.init(f"{team.url}?engine={engine}")
    for version, name in ((0, "remote.git"), (2, "remote")):
        run("git", "config", "--global", "protocol.version", version)
        clone = Repo.clone(gateway.url(name), team.root / f"v{version}")
        clone.commit(
            {
                ".gitattributes": "*.bin filter=lfs -text\n",
                f"{version}.bin": noise(3_000_000, version),
                "large": noise(2_000_000, 9 + version),
            }
        )
        clone.push("HEAD:main")
    assert (clone.path / "0.bin").read_bytes() == noise(3_000_000, 0)
    assert (team.clone().path / "2.bin").read_bytes() == noise(3_000_000, 2)
    assert team.audit() == {"refs/heads/main": clone.id()} and gateway.token not in gateway.log()


def test_pygit2_dulwich_and_pip(team, gateway):
    team.founder(files={"pyproject.toml": PROJECT, "served.py": "ANSWER = 42\n"})
    pygit2.clone_repository(gateway.url(), str(team.root / "libgit2"))
    first = Repo(team.root / "libgit2").commit()
    pygit2.Repository(team.root / "libgit2").remotes["origin"].push(["refs/heads/main"])

    porcelain.clone(gateway.url(), team.root / "dulwich").close()
    assert Repo(team.root / "dulwich").id() == first
    second = Repo(team.root / "dulwich").commit()
    porcelain.push(team.root / "dulwich", gateway.url(), "refs/heads/main")

    assert team.audit() == {"refs/heads/main": second} and packchain.log(team.url)[0].who == "writer"
    offline = ("--no-index", "--no-build-isolation", "--target", team.root / "site")
    run(sys.executable, "-m", "pip", "install", *offline, f"git+{gateway.url('remote.git')}")
    assert (team.root / "site/served.py").read_text() == "ANSWER = 42\n"


def test_hooks_run_as_under_git_and_only_what_landed_is_announced(team, gateway, tmp_path):
    repo = team.founder()
    packchain.protect(team.url, "main")
    hook(tmp_path, "pre-receive", 'echo "pre $GIT_PUSH_OPTION_0 $GITWAL_USER"; [ "$GIT_PUSH_OPTION_0" != no ]')
    hook(tmp_path, "update", 'git cat-file -e "$3" && [ "$1" != refs/heads/bad ] || { echo not that; exit 1; }')
    hook(
        tmp_path,
        "post-receive",
        f'while read -r _ _ ref; do echo "post $ref $(gitwal log {team.url} -n1 | wc -l)"; done',
    )
    tip = repo.id()
    repo.git("commit", "-q", "--amend", "-m", "forced")

    assert "pre no writer" in repo.attempt("push", "-o", "no", gateway.url(), "main:good").stderr
    assert repo.attempt("push", "--atomic", gateway.url(), "main:good", "+main").returncode
    assert remote_refs(team.url) == {"refs/heads/main": tip}
    said = repo.attempt("push", "-o", "yes", gateway.url(), "main:good", "main:bad", "+main").stderr

    assert (
        "not that" in said and "protected ref" in said and said.count("post ") == 1 and "post refs/heads/good 3" in said
    )
    assert remote_refs(team.url) == {"refs/heads/main": tip, "refs/heads/good": repo.id()}


def test_a_push_that_a_helper_overtakes_is_refused(team, gateway, tmp_path):
    ours, theirs = team.founder(), team.clone()
    ours.commit(), theirs.commit()
    hook(tmp_path, "pre-receive", f'env -i PATH="$PATH" git -C {theirs.path} push -q')
    assert "moved during this push" in ours.attempt("push", "-f", gateway.url(), "main").stderr
    assert remote_refs(gateway.url()) == {"refs/heads/main": theirs.id()}


def test_two_gateways_helpers_and_gc_race_and_a_gateway_dies_mid_push(team, gateway, tmp_path):
    repo = team.founder()
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as other:
        clones = [Repo.clone(each.url(), tmp_path / f"by{each.port}") for each in (gateway, other)]
        pushed = race([*clones, team.clone()], 3, ["gitwal", "gc", "--grace-hours=0", team.url])

        hook(tmp_path, "update", f"kill -{signal.SIGKILL} {gateway.process.pid}")
        tip = repo.commit()
        assert repo.attempt("push", gateway.url(), "main:side").returncode
        repo.git("push", other.url(), "main:side")
        assert pushed <= files_of(Repo.clone(other.url(), tmp_path / "last"))
    assert team.audit()["refs/heads/side"] == tip


def test_a_conversation_costs_one_request_and_an_outage_is_an_error(tmp_path, s3):
    relay = s3.relay()
    repo = Team(tmp_path, f"{s3.url}/remote").founder()
    with Gateway(s3.url, tmp_path) as gateway:
        Repo.clone(gateway.url(), tmp_path / "cold")
        for version in (0, 2):
            relay.requests.clear()
            assert (
                Repo.clone(gateway.url(), tmp_path / f"v{version}", "-c", f"protocol.version={version}").id()
                == repo.id()
            )
            assert len(relay.requests) == 1
        relay.rewrite = lambda _: error_reply(403, "AccessDenied")
        assert "503" in run("git", "ls-remote", gateway.url(), check=False).stderr


@pytest.mark.parametrize("engine", ["packchain", "bundle"])
def test_what_the_remote_has_purged_leaves_the_mirror(engine, team, gateway):
    packchain.init(f"{team.url}?engine={engine}")
    repo = team.founder()
    secret = repo.commit_and_push()
    Repo.clone(gateway.url(), team.root / "served")
    repo.push("+main~1:main")
    team.maintain()
    assert team.repo().attempt("fetch", "--no-tags", gateway.url(), secret).returncode


def test_a_name_with_dot_git_reaches_the_right_remote_and_hooks_see_its_true_name(team, gateway, tmp_path):
    repo = team.founder()
    hook(tmp_path, "pre-receive", 'echo "to $GITWAL_REMOTE!"')
    assert "to remote!" in repo.run("push", gateway.url("remote.git"), "main:one").stderr
    packchain.init(tmp_path / "remote.git")
    assert "to remote.git!" in repo.run("push", gateway.url("remote.git"), "main:two").stderr
    assert list(remote_refs(gateway.url("remote.git"))) == ["refs/heads/two"]


def test_ctrl_c_lets_a_push_end(team, gateway, tmp_path):
    repo = team.founder()
    hook(tmp_path, "pre-receive", f"kill -INT -{gateway.process.pid}; sleep 0.5")
    repo.git("push", gateway.url(), "main:side")
    assert gateway.process.wait() == 0 and "1 of 1 refs landed" in gateway.log()


def test_the_systemd_unit_stops_cleanly_and_leaves_no_mirror(team, tmp_path):
    team.founder()
    token, (port,) = packchain.token(tmp_path / "users", "reader"), free_ports(1)
    (tmp_path / "tmp").mkdir()
    with service(
        "serve",
        {"/shared": tmp_path, "8418": port, "/etc/gitwal.users": tmp_path / "users"},
        TMPDIR=str(tmp_path / "tmp"),
    ):
        eventually(
            lambda: (
                not run("git", "ls-remote", f"http://reader:{token}@127.0.0.1:{port}/remote", check=False).returncode
            )
        )
        Repo.clone(f"http://reader:{token}@127.0.0.1:{port}/remote", tmp_path / "served")
        assert request(port, "GET", "/healthz").status == 200 and os.listdir(tmp_path / "tmp")
    assert not os.listdir(tmp_path / "tmp")
