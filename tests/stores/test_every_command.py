"""The commands, LFS, encryption and a race, on the stores that are neither a local folder nor a bucket."""

import pytest

import packchain
from tests.support.git import gitwal, noise, run
from tests.support.racing import files_of, race
from tests.support.team import Team

pytestmark = pytest.mark.parametrize("address", ["ssh", "dropbox"], indirect=True)


def test_every_command_works_on_an_encrypted_remote_with_lfs_files(address, tmp_path, monkeypatch):
    packchain.keygen(tmp_path / "key")
    monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "key"))
    run("git", "lfs", "install", "--skip-repo")
    team = Team(tmp_path, address)
    assert packchain.init(address, encrypt=True).created
    repo = team.founder(files={".gitattributes": "*.bin filter=lfs -text\n", "a.bin": noise(300_000), "b": "text"})
    repo.push("main:side")

    packchain.protect(address, "main")
    packchain.delete_branch(address, "side")
    packchain.restore(address, "side")
    team.maintain()

    assert (team.clone("--depth=1").path / "a.bin").read_bytes() == noise(300_000)
    assert gitwal("cat", address, "side:b", env={}).stdout == "text"
    assert packchain.archive(address, "main", tmp_path / "out.tar").bytes > 300_000
    assert packchain.status(address).lfs.objects == 1
    assert team.audit() == dict.fromkeys(("refs/heads/main", "refs/heads/side"), repo.id())


def test_racing_pushers_beside_gc_lose_nothing(address, tmp_path):
    team = Team(tmp_path, address)
    team.founder()

    pushed = race([team.clone() for _ in range(3)], 2, ["gitwal", "gc", "--grace-hours=0", address])

    assert pushed <= files_of(team.clone())
    team.audit()
