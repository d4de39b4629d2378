"""What release 1.1.0 added to stored data. These remotes are never made again."""

import json
import shutil
from pathlib import Path

import pytest

import packchain
from packchain.gateway.users import find_grant

FOLDER = Path(__file__).parent / "release-1.1"
REFS = json.loads((FOLDER / "refs.json").read_text())


@pytest.mark.parametrize("name", ["extended", "replica", "bundles"])
def test_it_opens_whole_and_takes_a_push(name, team):
    shutil.copytree(FOLDER / name, team.folder)
    assert team.audit() == REFS
    if name != "bundles":
        assert team.state().policy.retention and team.state().uses_rename_lock == (name == "extended")
        assert [entry.sequence for entry in packchain.log(team.url)] == [5, 4, 3, 2, 1]
        assert team.clone("--filter=tree:0").id() == REFS["refs/heads/main"]
    if name == "replica":
        assert packchain.status(team.url).replica.source == "ssh://host/source"
        packchain.promote(team.url)

    tip = team.clone().commit_and_push()
    team.maintain()

    assert team.audit() == REFS | {"refs/heads/main": tip}


def test_its_cursor_and_its_users_are_read(team):
    shutil.copytree(FOLDER / "extended", team.folder)
    shutil.copy(FOLDER / "cursor", ".")
    assert [entry.sequence for entry in packchain.watch(team.url, cursor="cursor", once=True)] == [2, 3, 5]
    assert find_grant(str(FOLDER / "users"), "reader", (FOLDER / "public-test.token").read_text()).right == "read"
