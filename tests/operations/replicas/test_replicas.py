"""`gitwal replicate` and `gitwal promote`. The simulation races them with everything else."""

import shutil

import pytest

import packchain
from tests.support.git import complaint, gitwal, gitwal_json, noise, run
from tests.support.services import eventually, service
from tests.support.team import Team


@pytest.mark.parametrize("address", ["directory", "s3", "ssh", "dropbox"], indirect=True)
def test_a_replica_has_everything_and_refuses_pushes_until_it_is_promoted(address, tmp_path, monkeypatch):
    packchain.keygen(tmp_path / "key")
    monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "key"))
    run("git", "lfs", "install", "--skip-repo")
    team, replica = Team(tmp_path / "near", tmp_path / "source"), Team(tmp_path, address)
    repo = team.founder(pushes=2, files={".gitattributes": "*.bin filter=lfs -text\n", "a.bin": noise(200_000)})

    packchain.replicate(team.url, replica.url)

    clone = replica.clone()
    assert (clone.path / "a.bin").read_bytes() == noise(200_000)
    assert packchain.log(replica.url) == packchain.log(team.url)
    repo.commit_and_push()
    assert packchain.status(replica.url).replica.behind == 1
    clone.commit()
    assert f"replica of {tmp_path}/source" in complaint(clone.attempt("push"))

    packchain.promote(replica.url)
    clone.push()
    assert replica.audit() == {"refs/heads/main": clone.id()}
    with pytest.raises(packchain.Refused, match="not a replica"):
        packchain.replicate(team.url, replica.url)


def test_it_costs_what_has_changed(tmp_path, s3):
    meter = s3.meter()
    team, replica = Team(tmp_path, s3.url), s3.server.fresh_url()
    repo = team.founder(pushes=5)
    packchain.replicate(team.url, replica)
    meter.take()
    assert not packchain.replicate(team.url, replica).changed and meter.take().requests == 2

    repo.commit_and_push()
    meter.take()
    assert packchain.replicate(team.url, replica).copied.objects == 3 and meter.take().requests <= 11


def test_what_the_source_collected_is_dropped_only_after_the_grace(team, replica):
    repo = team.founder(files={"secret": noise(50_000)})
    packchain.replicate(team.url, replica.url)
    repo.git("checkout", "-q", "--orphan", "clean")
    repo.commit({"secret": None})
    repo.push("+HEAD:main")
    team.maintain()

    assert not packchain.replicate(team.url, replica.url).dropped.objects
    gitwal("compact", "--with-gc", replica.url)
    assert replica.stored_bytes() > 50_000
    assert packchain.replicate(team.url, replica.url, grace_hours=0).dropped.bytes > 50_000
    assert replica.objects().keys() ^ team.objects().keys() == {replica.state().replica.marker}
    assert replica.audit() == team.audit()


def test_a_source_that_rolled_back_or_is_another_is_refused(team, replica, tmp_path):
    repo = team.founder()
    shutil.copytree(team.folder, tmp_path / "earlier")
    repo.commit_and_push()
    packchain.replicate(team.url, replica.url)
    before = replica.files()
    packchain.init(tmp_path / "other")

    assert "another remote" in complaint(gitwal("replicate", tmp_path / "other", replica.url, check=False))
    for _ in range(3):  # Behind the replica, level with it, and ahead of it on another line.
        assert "rolled back" in complaint(gitwal("replicate", tmp_path / "earlier", replica.url, check=False))
        repo.commit()
        repo.git("push", f"gitwal::{tmp_path}/earlier", "main")
    for size in range(40):  # Until neither the state nor the retained log remembers.
        packchain.quota(tmp_path / "earlier", 10**9 + size)
    for _ in range(2):
        packchain.gc(tmp_path / "earlier", grace_hours=0)
    assert "rolled back" in complaint(gitwal("replicate", tmp_path / "earlier", replica.url, check=False))
    assert replica.files() == before


def test_damage_is_not_copied_and_verify_mends_the_replica(team, replica):
    team.founder()
    (pack,) = team.of_kind("pack")
    good = pack.read_bytes()
    pack.write_bytes(good[::-1])
    assert gitwal("replicate", team.url, replica.url, check=False).returncode == 6
    assert not (replica.folder / "objects" / pack.name).exists()

    pack.write_bytes(good)
    gitwal("replicate", team.url, replica.url)
    (replica.folder / "objects" / pack.name).write_bytes(b"rot")
    assert gitwal_json("replicate", "--verify", team.url, replica.url)["copied"]["objects"] == 1
    assert replica.audit() == team.audit()


def test_swapped_arguments_are_named(team, replica):
    team.founder()
    assert "seem to be swapped" in complaint(gitwal("replicate", replica.url, team.url, check=False))


def test_1_0_0_reads_a_replica_and_cannot_change_it(team, replica, old_release):
    tip = team.founder().id()
    packchain.replicate(team.url, replica.url)
    before, clone = replica.files(), replica.clone(env=old_release)
    assert clone.id() == tip
    clone.commit()
    assert clone.attempt("push", env=old_release).returncode
    assert run("gitwal", "gc", "--grace-hours=0", replica.url, env=old_release, check=False).returncode
    assert replica.files() == before


def test_the_systemd_unit(team, replica):
    repo = team.founder()
    with service(
        "replicate",
        {"/shared/project": team.folder, "/backup/project": replica.folder, "--follow": "--follow --interval 0.1"},
    ):
        eventually((replica.folder / "state.yaml").exists)
        tip = repo.commit_and_push()
        eventually(lambda: replica.session().find_stored_state().state.id_of("refs/heads/main") == tip)
