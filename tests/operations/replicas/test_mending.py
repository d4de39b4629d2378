"""`gitwal replicate --verify`, and what the doctor does with a replica."""

import shutil

import pytest

import packchain
from tests.support.git import complaint, gitwal, noise, remote_refs, run
from tests.support.team import Team


def spoil(remote, how="garbled"):
    if how == "lost":
        (remote.folder / "state.yaml").unlink()
    else:
        (remote.folder / "state.yaml").write_text("garbled\n")


def verify(source, replica):
    return packchain.replicate(source.url, replica.url, verify=True)


def assert_is_whole_replica(replica, source):
    assert packchain.doctor(replica.url).healthy and replica.state().replica
    assert replica.state().refs == source.state().refs
    assert all(replica.session().store.read_raw(replica.objects().keys() & source.objects().keys()))


@pytest.mark.parametrize("how", ["lost", "garbled"])
def test_a_spoilt_state_is_mended_by_verify_and_never_by_a_repair(team, replica, either_way, how):
    repo = team.founder()
    packchain.replicate(team.url, replica.url)
    repo.commit_and_push()
    spoil(replica, how)
    before = replica.files()

    with pytest.raises(packchain.RemoteDamaged, match="replicate --verify"):
        packchain.replicate(team.url, replica.url)
    with pytest.raises(packchain.Refused, match=f"replicate --verify {team.folder} {replica.folder}"):
        packchain.doctor(replica.url, repair=True)
    assert replica.files() == before

    assert verify(team, replica).changed
    assert_is_whole_replica(replica, team)


def test_promote_rebuilds_a_lost_state_when_the_source_is_lost_too(team, replica, either_way):
    repo = team.founder()
    packchain.replicate(team.url, replica.url)
    shutil.rmtree(team.folder)
    spoil(replica)

    assert "rebuilt state.yaml with 1 ref" in gitwal("promote", replica.url).stderr
    repo.commit()
    repo.git("push", replica.url, "main")
    spoil(replica, "lost")
    assert packchain.doctor(replica.url, repair=True).healthy
    assert remote_refs(replica.url) == {"refs/heads/main": repo.id()}


def test_a_replica_that_only_1_1_0_has_written(team, replica, release_1_1):
    team.founder()
    run("gitwal", "replicate", team.url, replica.url, env=release_1_1)
    state = replica.folder / "state.yaml"
    state.write_bytes(state.read_bytes()[:-40])
    assert "is a replica" in complaint(gitwal("doctor", "--repair", "--yes", replica.url, check=False))

    spoil(replica)
    assert "replicate --verify" in gitwal("doctor", replica.url, check=False).stdout
    shutil.copytree(replica.folder, "twin")
    assert "it is now promoted" in gitwal("doctor", "--repair", "--yes", "./twin").stdout
    verify(team, replica)
    assert_is_whole_replica(replica, team)


def test_verify_replaces_no_state_of_a_remote_that_has_more_than_the_source(team, replica, tmp_path, either_way):
    repo = team.founder()
    packchain.replicate(team.url, replica.url)
    promoted, other = Team(tmp_path / "promoted"), Team(tmp_path / "other")
    shutil.copytree(replica.folder, promoted.folder)
    packchain.promote(promoted.url)
    repo.commit()
    repo.git("push", promoted.url, "main")
    repo.git("push", team.url, "main:side")
    other.root.mkdir()
    repo.git("push", other.url, "main")

    for source, target, problem in (
        (team, promoted, "rolled back"),
        (team, other, "another remote"),
        (replica, team, "not its source"),
    ):
        spoil(target)
        before = target.files()
        with pytest.raises(packchain.Refused, match=problem):
            verify(source, target)
        assert target.files() == before


def test_verify_mends_each_object_however_far_behind(team, replica, tmp_path, either_way):
    run("git", "lfs", "install", "--skip-repo")
    repo = team.founder(files={".gitattributes": "*.bin filter=lfs -text\n", "a.bin": noise(2000)})
    packchain.gc(team.url, grace_hours=0)
    repo.commit_and_push()
    packchain.replicate(team.url, replica.url)
    shutil.copytree(replica.folder, tmp_path / "sound")
    for size in range(34):  # Until the state no longer lists the replica's swap, and the log is folded.
        packchain.quota(team.url, 10**9 + size)
    packchain.gc(team.url, grace_hours=0)
    names = [path.name for path in (replica.folder / "objects").iterdir()]
    assert len(names) >= 10

    for damaged in (*([name] for name in names), names):
        shutil.rmtree(replica.folder)
        shutil.copytree(tmp_path / "sound", replica.folder)
        for name in damaged:
            (replica.folder / "objects" / name).write_bytes(b"rot")
        verify(team, replica)
        assert_is_whole_replica(replica, team)


def test_verify_mends_a_replica_of_which_nothing_is_sound_but_not_a_remote_under_another_key(
    team, replica, tmp_path, monkeypatch
):
    repo = team.founder()
    packchain.replicate(team.url, replica.url)
    for path in replica.files():
        path.write_bytes(b"rot")
    verify(team, replica)
    assert_is_whole_replica(replica, team)

    packchain.keygen(tmp_path / "key")
    monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "key"))
    encrypted = Team(tmp_path / "encrypted")
    encrypted.root.mkdir()
    repo.git("push", encrypted.url, "main")
    spoil(encrypted, "lost")
    with pytest.raises(packchain.Refused, match="another remote"):
        verify(team, encrypted)


def test_a_rollback_is_refused_though_the_log_entry_of_the_replica_is_lost(team, replica, tmp_path):
    repo = team.founder()
    earlier = Team(tmp_path, tmp_path / "earlier")
    shutil.copytree(team.folder, tmp_path / "earlier")
    repo.commit_and_push()
    packchain.replicate(team.url, replica.url)
    (replica.folder / "objects" / replica.state().log).unlink()
    for size in range(35):
        packchain.quota(earlier.url, 10**9 + size)
    packchain.gc(earlier.url, grace_hours=0)

    with pytest.raises(packchain.Refused, match="rollback"):
        verify(earlier, replica)


def test_verify_mends_what_it_can_when_the_source_is_damaged_too(team, replica):
    team.founder(pushes=2)
    packchain.replicate(team.url, replica.url)
    first, second = (path.name for path in team.of_kind("pack"))
    in_source, in_replica = team.folder / "objects", replica.folder / "objects"

    (in_source / first).unlink()
    (in_replica / second).unlink()
    assert verify(team, replica).copied.objects == 1 and packchain.doctor(replica.url).healthy

    (in_replica / first).unlink()
    (in_replica / second).unlink()
    with pytest.raises(packchain.RemoteDamaged, match=f"{team.folder}: .*{first} is missing"):
        verify(team, replica)
    assert (in_replica / second).exists()


def test_a_damaged_fold_in_the_source_does_not_stop_the_replica(team, replica):
    team.founder(pushes=2)
    packchain.gc(team.url, grace_hours=0)
    (fold,) = team.of_kind("history")
    fold.write_bytes(b"rot")

    packchain.replicate(team.url, replica.url)
    assert packchain.doctor(replica.url).healthy


@pytest.mark.parametrize("address", ["s3", "ssh", "dropbox"], indirect=True)
def test_verify_on_other_stores(address, tmp_path):
    team, replica = Team(tmp_path, tmp_path / "source"), Team(tmp_path, address)
    team.founder()
    packchain.replicate(team.url, replica.url)
    files = replica.session().store.named_files()
    for id, size in replica.objects().items():
        files.write(f"objects/{id}", bytes(size))
    assert verify(team, replica).copied.objects == 3

    files.write("state.yaml", b"garbled")
    verify(team, replica)
    assert_is_whole_replica(replica, team)


def test_the_doctor_sends_a_damaged_replica_to_its_source(team, replica):
    team.founder()
    packchain.replicate(team.url, replica.url)
    assert "Leftovers" not in gitwal("doctor", replica.url).stdout
    replica.of_kind("pack")[0].unlink()
    way = f"gitwal replicate --verify {team.folder} {replica.folder}"

    assert way in gitwal("doctor", replica.url, check=False).stdout
    assert way in complaint(gitwal("doctor", "--repair", "--yes", replica.url, check=False))
