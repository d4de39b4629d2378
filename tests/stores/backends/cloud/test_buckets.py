"""The helper and the commands on buckets and over HTTP, faults and races included."""

import subprocess
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

import packchain
from packchain.formats.frame import Frame, encode_frame
from packchain.stores.backends.cloud.connect import _connect
from packchain.stores.location import parse_url
from tests.support.faulty_relay import QUICK_FAULTS, Fault
from tests.support.git import Repo, complaint, gitwal, gitwal_json, noise, remote_refs, run
from tests.support.static_server import StaticServer
from tests.support.team import Team


def race(team, founder, count, branch_of):
    """Push a commit each from `count` processes at once, and return the refs that were acknowledged."""
    tree, parent = founder.id("HEAD^{tree}"), founder.id()
    pushes = {founder.git("commit-tree", "-p", parent, "-m", str(n), tree): branch_of(n) for n in range(count)}
    racers = [
        subprocess.Popen(["git", "push", "-q", team.url, f"{id}:{ref}"], cwd=founder.path, stderr=subprocess.DEVNULL)
        for id, ref in pushes.items()
    ]
    return [(ref, id) for (id, ref), racer in zip(pushes.items(), racers, strict=True) if racer.wait() == 0]


@pytest.mark.parametrize("store", ["directory", "s3", "azure", "gcs"])
def test_sixteen_pushes_all_land_on_sixteen_branches_and_one_on_one(tmp_path, store, request):
    team = Team(tmp_path, None if store == "directory" else request.getfixturevalue(store).url)
    founder = team.founder()

    apart = race(team, founder, 16, lambda number: f"refs/heads/b{number}")
    founder.commit_and_push()
    together = race(team, founder, 16, lambda _: "refs/heads/main")

    assert (len(apart), len(together)) == (16, 1)
    assert team.audit() == dict(apart + together)


def test_one_write_a_second_only_slows_pushes_down(tmp_path, gcs):
    team = Team(tmp_path, gcs.url)
    gcs.server.seconds_between_writes = 1
    founder = team.founder()

    assert len(race(team, founder, 3, lambda number: f"refs/heads/b{number}")) == 3


@pytest.mark.parametrize("fault", QUICK_FAULTS)
def test_a_spoilt_swap_is_reported_as_what_really_happened(tmp_path, s3, fault):
    team = Team(tmp_path, s3.url)
    repo = team.founder()
    relay = s3.relay()
    relay.inject(fault, "PUT", "state.yaml")

    tip = repo.commit_and_push()

    assert len(relay.injected) == 1
    assert [change.new for entry in packchain.log(team.url) for change in entry.changes].count(tip) == 1


@pytest.mark.parametrize("seed", range(2))
def test_under_random_faults_the_exit_status_agrees_with_the_remote(tmp_path, bucket, seed):
    team = Team(tmp_path, bucket.url)
    repo = team.founder()
    relay = bucket.relay(rate=0.3, seed=seed)
    outcomes = {}
    for number in range(4):
        repo.commit({"file": noise(300_000 * (number % 2), number)})
        outcomes[f"refs/heads/b{number}"] = repo.attempt("push", "origin", f"HEAD:refs/heads/b{number}").returncode

    bucket.point_at(bucket.port)
    assert relay.injected
    assert team.audit().keys() - {"refs/heads/main"} == {ref for ref, status in outcomes.items() if status == 0}


def test_a_swap_that_never_lands_fails_and_the_next_push_resumes(tmp_path, s3):
    team = Team(tmp_path, s3.url)
    repo = team.founder()
    before = remote_refs(team.url)
    repo.commit({"big": noise(4 << 20)})
    relay = s3.relay()
    relay.inject(Fault.ERROR_500, "PUT", "state.yaml", times=float("inf"))

    assert "may or may not have landed" in complaint(repo.attempt("push", "origin", "main"))
    assert remote_refs(team.url) == before

    meter = s3.meter()
    repo.push()
    assert meter.take().up < 400_000
    assert team.audit() == {"refs/heads/main": repo.id()}


def test_gc_pages_through_more_than_a_thousand_objects(tmp_path, bucket):
    team = Team(tmp_path, bucket.url)
    repo = team.founder()
    neighbour = Team(tmp_path / "nested", f"{bucket.url}/objects/nested")
    neighbour_tip = neighbour.founder().id()
    store = team.session().store
    store.write_many(encode_frame(Frame("chunk", 0, b"%d" % number)) for number in range(1100))
    store.flush()

    assert packchain.gc(team.url, grace_hours=0).swept.objects == 1100

    assert len(team.objects()) < 10
    assert team.audit() == {"refs/heads/main": repo.id()}
    assert neighbour.audit() == {"refs/heads/main": neighbour_tip}


def test_read_only_credentials_fetch_and_cannot_push(tmp_path, bucket):
    team = Team(tmp_path, bucket.url)
    tip = team.founder().id()
    bucket.use_read_only_credentials()

    reader = team.clone()
    reader.commit()

    assert "denied" in complaint(reader.attempt("push"))
    assert remote_refs(team.url) == {"refs/heads/main": tip}


def test_an_empty_prefix_is_no_empty_repository(bucket):
    assert "there is no gitwal remote" in complaint(run("git", "clone", f"gitwal::{bucket.url}", "x", check=False))


def test_every_command_works_on_a_bucket(tmp_path, bucket):
    team = Team(tmp_path, bucket.url)
    gitwal("init", bucket.url)
    repo = team.founder(pushes=2, files={"file": "text"})
    repo.push("main:side")
    for command, *arguments in (
        ["protect", "main"],
        ["unprotect", "main"],
        ["quota", "1G"],
        ["delete-branch", "side"],
        ["restore", "side"],
        ["set-head", "side"],
        ["compact", "--force", "--with-gc"],
        ["bundle", "-o", f"{bucket.url}/all.bundle"],
        ["archive", "main", "-o", f"{bucket.url}/source.zip"],
    ):
        gitwal(command, bucket.url, *arguments)
    store = team.session().store
    store.swap_state(b"garbled", store.read_state().version)
    gitwal("doctor", "--repair", "--yes", bucket.url)

    assert gitwal_json("status", bucket.url)["settings"]["head"] == "refs/heads/side"
    assert gitwal("cat", bucket.url, "main:file").stdout == "text"
    location = parse_url(bucket.url)
    for name in ("source.zip", "all.bundle"):
        (tmp_path / name).write_bytes(_connect(location).get(f"{location.path}/{name}").data)
    assert zipfile.ZipFile(tmp_path / "source.zip").read("file") == b"text"
    assert Repo.clone(tmp_path / "all.bundle", tmp_path / "unbundled").id() == repo.id()


def test_a_static_server_serves_clones_pulls_and_reads(team):
    repo = team.founder(files={"file": "old"})
    with StaticServer(team.root) as server:
        url = f"gitwal::{server.url}/remote"
        clones = [Repo.clone(url, team.root / f"web{n}", option) for n, option in enumerate(["-q", "--depth=1"])]
        tip = repo.commit_and_push({"file": "new"})
        team.maintain()
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda clone: clone.git("pull"), clones))

        assert [clone.id() for clone in clones] == [tip, tip]
        assert gitwal("cat", url, "main:file").stdout == "new"
        assert gitwal_json("doctor", "--full", url)["healthy"]
        assert gitwal_json("status", url)["garbage"] is None
        clones[0].commit()
        assert "read-only" in complaint(clones[0].attempt("push"))
        assert "there is no gitwal remote" in complaint(run("git", "ls-remote", f"{url}-typo", check=False))
