"""What someone who can write to the store achieves against a remote with personal keys."""

import re
import shutil

import pytest

import packchain
from packchain.stores.keys.stored_keyring import object_id_of
from tests.support.gateway import Gateway, install_hook
from tests.support.git import Repo, complaint, gitwal, run
from tests.support.keys import member_names

ACCEPT = {"GITWAL_ACCEPT_ROLLBACK": "true"}


@pytest.fixture
def planted(team, members, person, tmp_path):
    """An outsider's remote, which has alice as a member."""
    mallory = person("mallory")
    packchain.init(tmp_path / "planted", encrypt=True, key_file=mallory.key)
    packchain.key_add(tmp_path / "planted", "alice", members.alice.public, key_file=mallory.key)
    return tmp_path / "planted"


def test_a_clone_refuses_a_planted_keyring_even_if_it_accepts_rollbacks(team, members, planted):
    genuine = packchain.key_list(team.url).fingerprint
    shutil.copytree(planted, team.folder, dirs_exist_ok=True)
    before = team.files()
    members.repo.commit()

    for env in ({}, ACCEPT):
        assert "was replaced" in complaint(members.repo.attempt("push", "origin", "HEAD", env=env))
    pinned = ACCEPT | {"GITWAL_KEY_FINGERPRINT": genuine}
    assert "has no key with the fingerprint" in complaint(members.repo.attempt("push", "origin", "HEAD", env=pinned))
    assert team.files() == before

    members.repo.run("fetch", env=ACCEPT | {"GITWAL_KEY_FINGERPRINT": packchain.key_list(team.url).fingerprint})
    members.repo.run("fetch")


def test_a_fresh_clone_with_a_pinned_fingerprint_refuses_it_too(team, members, planted):
    run("git", "config", "--global", f"gitwal.{team.folder}.keyFingerprint", packchain.key_list(team.url).fingerprint)
    packchain.key_remove(team.url, "bob")
    team.clone()  # A pin holds through later removals.

    shutil.copytree(planted, team.folder, dirs_exist_ok=True)

    assert "has no key with the fingerprint" in complaint(run("git", "clone", team.url, "new", check=False))

    shutil.rmtree(team.folder)
    packchain.init(team.root / "plain")
    (team.root / "plain").rename(team.folder)
    assert "is not encrypted" in complaint(run("git", "clone", team.url, "new", check=False))


@pytest.mark.parametrize("engine", ["packchain", "bundle"])
def test_every_way_in_refuses_a_plain_remote_in_place_of_a_pinned_one(team, engine, monkeypatch):
    repo = Repo.init(team.root / "planter", origin=f"{team.url}?engine={engine}")
    repo.commit_and_push({"file": "planted"})
    monkeypatch.setenv("GITWAL_KEY_FINGERPRINT", "0" * 32)

    assert "is not encrypted" in complaint(run("git", "ls-remote", team.url, check=False))
    assert "is not encrypted" in complaint(gitwal("cat", team.url, "main:file", check=False))
    with pytest.raises(packchain.EncryptionError, match="is not encrypted"):
        packchain.status(team.url)
    with Gateway(team.root, team.root) as gateway:
        assert repo.attempt("push", gateway.url("remote"), "HEAD:refs/heads/secret").returncode != 0
    assert "refs/heads/secret" not in repo.git("ls-remote", "origin")  # A clone that knew it as plain goes on.


def test_no_plain_remote_is_created_under_a_pin(team, members, tmp_path, monkeypatch):
    monkeypatch.setenv("GITWAL_KEY_FINGERPRINT", packchain.key_list(team.url).fingerprint)
    new = tmp_path / "new"

    assert "would be created" in complaint(gitwal("copy", "--decrypt", team.url, new, check=False))
    assert "would be created" in complaint(gitwal("init", new, check=False))
    for options in ("", "?engine=bundle"):
        push = members.repo.attempt("push", f"gitwal::{new}{options}", "HEAD", env={"GITWAL_KEY_FILE": ""})
        assert "would be created" in complaint(push)
    assert not [path for path in new.rglob("*") if path.is_file()]


def test_a_pin_does_not_stop_the_upkeep_of_a_remote_that_the_clone_knows_as_plain(team, monkeypatch):
    repo = team.founder(pushes=19)
    monkeypatch.setenv("GITWAL_KEY_FINGERPRINT", "0" * 32)
    repo.commit()

    said = repo.run("-c", "gitwal.autoMaintain=true", "push", "origin", "main").stderr

    assert "compacting the remote" in said and "failed" not in said


def test_a_pin_does_not_stop_a_lagging_replica_or_a_copy(team, members, tmp_path, monkeypatch):
    packchain.replicate(team.url, tmp_path / "replica")
    monkeypatch.setenv("GITWAL_KEY_FINGERPRINT", packchain.key_remove(team.url, "bob").fingerprint)

    packchain.replicate(team.url, tmp_path / "replica")

    assert member_names(tmp_path / "replica") == ["alice"]
    assert packchain.copy(team.url, tmp_path / "copy").refs == 1


def test_a_running_program_refuses_it(team, members, planted):
    session = team.session()
    session.read_state()
    shutil.copytree(planted, team.folder, dirs_exist_ok=True)
    with pytest.raises(packchain.EncryptionError, match="while this program ran"):
        session.read_state()


def test_a_repair_refuses_to_choose_between_keyrings_of_two_remotes(team, members, planted):
    shutil.copytree(planted / "objects", team.folder / "objects", dirs_exist_ok=True)
    (team.folder / "state.yaml").unlink()
    assert "one was planted" in complaint(gitwal("doctor", "--repair", "--yes", team.url, check=False))


@pytest.mark.parametrize("fixes_the_checksum", [False, True])
def test_an_added_slot_fails_authentication(team, members, planted, fixes_the_checksum):
    path = team.folder / "state.yaml"
    slots = re.findall("  '.*\n", (planted / "state.yaml").read_text())
    forged = path.read_text().replace("members: ", "".join(slots) + "members: ")
    if fixes_the_checksum:
        keyring = forged[forged.index("generation: ") : forged.index("sealed: ")]
        forged = re.sub("keyring: '.*'", f"keyring: '{object_id_of(keyring.encode())}'", forged)
    path.write_text(forged)

    assert "fails authentication" in complaint(members.repo.attempt("fetch"))
    packchain.doctor(team.url, repair=True)
    assert member_names(team.url) == ["alice", "bob"]


def test_an_older_keyring_that_is_put_back_is_noticed(team, members):
    path = team.folder / "state.yaml"
    with_bob = path.read_text()
    packchain.key_remove(team.url, "bob")
    members.repo.commit_and_push()
    newest = path.read_text()

    path.write_text(with_bob[: with_bob.index("sealed: ")] + newest[newest.index("sealed: ") :])
    assert "fails authentication" in complaint(members.repo.attempt("fetch"))
    path.write_text(with_bob)
    assert "a removed member may be back" in complaint(members.repo.attempt("push", "origin", "HEAD"))
    members.repo.run("fetch", env=ACCEPT)
    members.repo.run("fetch")


def test_a_removed_member_cannot_repair_their_way_back_in(team, members, team_key):
    packchain.key_remove(team.url, "bob")
    (team.folder / "state.yaml").unlink()

    for key in (members.bob.key, team_key):
        with pytest.raises(packchain.EncryptionError, match="let a present member repair it"):
            packchain.doctor(team.url, repair=True, key_file=key)

    assert packchain.doctor(team.url, repair=True).healthy
    assert member_names(team.url) == ["alice"]


def test_the_store_sees_no_name_and_no_public_key(team, members):
    stored = b"".join(team.files().values())
    assert not any(text.encode() in stored for text in ("alice", members.alice.public, "refs/heads"))


def test_a_gateway_refuses_a_keyring_that_is_planted_during_a_push(team, members, planted, tmp_path):
    install_hook(tmp_path / "hooks", "pre-receive", f"cp -r {planted}/. {team.folder}")
    with Gateway(tmp_path, tmp_path, "--hooks", tmp_path / "hooks", users=tmp_path / "users") as gateway:
        clone = Repo.clone(gateway.url(), tmp_path / "through")
        clone.commit()
        assert clone.attempt("push", "origin", "HEAD:refs/heads/new").returncode
    assert (team.folder / "state.yaml").read_bytes() == (planted / "state.yaml").read_bytes()
