"""What release 1.2.0 added to stored data: format 2, a replica's marker, and tokens with limits.

These files are never made again. The keys among them are public, and protect nothing.
"""

import json
import shutil
from pathlib import Path

import pytest

import packchain
from packchain.gateway.users import find_grant
from tests.support.git import run
from tests.support.keys import member_names

FOLDER = Path(__file__).parent / "release-1.2"
REFS = json.loads((FOLDER / "refs.json").read_text())


@pytest.fixture(autouse=True)
def members_key(home, monkeypatch):
    monkeypatch.setenv("GITWAL_KEY_FILE", str(FOLDER / "public-test-age.key"))
    run("git", "lfs", "install", "--skip-repo")


@pytest.mark.parametrize("name", ["members", "replica", "members without its state"])
def test_it_opens_whole_and_takes_a_push(name, team):
    shutil.copytree(FOLDER / name.split()[0], team.folder)
    if name == "replica":
        assert packchain.status(team.url).replica.source == "ssh://host/source"
        packchain.promote(team.url)
    elif name != "members":
        (team.folder / "state.yaml").unlink()
        packchain.doctor(team.url, repair=True)

    assert team.audit() == REFS
    assert member_names(team.url) == ["kept"] and packchain.key_list(team.url).old_keys == 2
    assert [entry.member for entry in packchain.log(team.url) if entry.member] == [
        "removed",
        "shared",
        "removed",
        "kept",
    ]
    for key in ("team", "removed"):
        with pytest.raises(packchain.EncryptionError, match="not a key of any member"):
            packchain.status(team.url, key_file=FOLDER / f"public-test-{key}.key")

    clone = team.clone()
    assert [(clone.path / name).read_text() for name in ("a.bin", "b.bin")] == ["first\n", "second\n"]
    tip = clone.commit_and_push()
    team.maintain()
    assert team.audit() == REFS | {"refs/heads/main": tip}


@pytest.mark.parametrize("key", ["team", "age"])
def test_the_teams_key_and_a_personal_one_open_the_same_remote(key):
    with packchain.open_remote(FOLDER / "members-with-shared", key_file=FOLDER / f"public-test-{key}.key") as remote:
        assert remote.read_blob("main", "a.bin") == b"first\n"


def test_a_limited_token_keeps_its_limits():
    grant = find_grant(str(FOLDER / "users"), None, (FOLDER / "public-test.token").read_text().strip())
    assert (grant.name, grant.right, grant.remotes, grant.refs) == ("ci", "write", ("team/*",), ("refs/heads/ci/*",))
    assert grant.expires.year == 2126
