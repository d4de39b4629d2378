"""An encrypted remote, and people with keys of their own."""

import os
from types import SimpleNamespace

import pytest

import packchain
from tests.support.git import run


@pytest.fixture
def person(tmp_path):
    """Makes someone with a `key` file, a `public` key, and the `env` under which programs use that key."""

    def make(name, *ssh_options):
        key = tmp_path / f"{name}.key"
        if ssh_options:
            run("ssh-keygen", "-q", "-N", "", "-f", key, *ssh_options)
            public = (tmp_path / f"{name}.key.pub").read_text().strip()
        else:
            public = packchain.keygen(key, personal=True)
        return SimpleNamespace(name=name, key=key, public=public, env={"GITWAL_KEY_FILE": str(key)})

    return make


@pytest.fixture
def team_key(tmp_path, home, monkeypatch):
    packchain.keygen(tmp_path / "team.key")
    monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "team.key"))
    return tmp_path / "team.key"


@pytest.fixture
def members(team, team_key, person, monkeypatch):
    """A remote that began with the team's key, and now has only alice and bob. Programs use alice's key."""
    repo = team.founder(pushes=2)
    alice, bob = person("alice"), person("bob")
    packchain.key_add(team.url, "alice", alice.public)
    packchain.key_add(team.url, "bob", bob.public)
    monkeypatch.setenv("GITWAL_KEY_FILE", os.fspath(alice.key))
    packchain.key_remove(team.url, "shared")
    repo.commit_and_push()
    return SimpleNamespace(repo=repo, alice=alice, bob=bob)
