"""Everything that reads a remote does so with a personal key."""

import fsspec
import pytest

import packchain
from tests.support.gateway import Gateway
from tests.support.git import Repo, complaint, gitwal, run
from tests.support.keys import data_keys, member_names, opened_by


def test_partial_clones_and_the_library(team, members):
    members.repo.commit_and_push({"file": "content"})
    assert (team.clone("--filter=blob:none").path / "file").read_text() == "content"
    assert gitwal("cat", team.url, "main:file").stdout == "content"
    assert fsspec.filesystem("gitwal", remote=team.url, key_file=members.bob.key).cat("file") == b"content"


def test_the_gateway_goes_on_through_a_removal(team, members, tmp_path):
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        clone = Repo.clone(gateway.url(), tmp_path / "through")
        clone.commit_and_push()
        old_keys = data_keys(team)
        packchain.key_remove(team.url, "bob")
        before = opened_by(old_keys, team.folder)

        tip = clone.commit_and_push()

    assert opened_by(old_keys, team.folder) == before
    assert team.audit() == {"refs/heads/main": tip}


def test_a_replica_carries_the_keyring_and_drops_the_old_keys(team, members, person, tmp_path):
    replica, carol = tmp_path / "replica", person("carol")
    packchain.replicate(team.url, replica)
    old_keys = data_keys(team)
    packchain.key_add(team.url, "carol", carol.public)
    packchain.key_remove(team.url, "bob")
    team.maintain()

    packchain.replicate(team.url, replica, grace_hours=0, key_file=carol.key)  # She has no slot in the replica yet.

    assert member_names(replica) == ["alice", "carol"]
    assert opened_by(old_keys, replica) == set()
    (replica / "state.yaml").unlink()
    packchain.replicate(team.url, replica, verify=True)
    assert "(alice, carol)" in gitwal("promote", replica).stderr
    assert packchain.doctor(replica, full=True).healthy


def test_a_copy_keeps_the_members_and_has_a_key_of_its_own(team, members, person, tmp_path):
    packchain.copy(team.url, tmp_path / "same")
    assert member_names(tmp_path / "same", key_file=members.bob.key) == ["alice", "bob"]
    assert opened_by(data_keys(team), tmp_path / "same") == set()

    carol = person("carol")
    packchain.copy(team.url, tmp_path / "other", to_key_file=carol.key)
    assert len(member_names(tmp_path / "other", key_file=carol.key)) == 1
    assert "not a key of any member" in complaint(run("git", "ls-remote", f"gitwal::{tmp_path}/other", check=False))


@pytest.mark.parametrize("damage", ["state lost", "state garbled", "copy lost", "copy lost and state cut"])
def test_a_repair_recovers_the_keyring(team, members, damage):
    team.maintain()
    tip = members.repo.commit_and_push()
    state, keyring = team.folder / "state.yaml", team.folder / "objects" / team.state().keyring
    if "copy lost" in damage:
        keyring.unlink()
    if "state lost" in damage:
        state.unlink()
    elif "garbled" in damage:
        state.write_text("garbage")
    elif "cut" in damage:
        state.write_bytes(state.read_bytes()[:-50])
    assert not packchain.doctor(team.url).healthy

    assert packchain.doctor(team.url, repair=True, key_file=members.bob.key).healthy

    assert member_names(team.url) == ["alice", "bob"]
    assert team.audit() == {"refs/heads/main": tip}
    members.repo.commit_and_push()


def test_a_purge_works_across_data_keys(team, members):
    secret = members.repo.commit_and_push({"secret": "x"})
    packchain.key_remove(team.url, "bob")
    members.repo.push("+HEAD~:main")
    assert gitwal("purge", "--yes", team.url, secret)
    assert not team.clone().has(secret)
