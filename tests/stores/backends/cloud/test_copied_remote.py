"""A remote that was copied to a bucket was never probed there."""

import shutil

import pytest

import packchain
from tests.support.git import complaint, gitwal, remote_refs
from tests.support.servers import BUCKET, RcloneS3
from tests.support.team import Team


@pytest.fixture
def rclone(cleanup):
    return cleanup.enter_context(RcloneS3())


def test_a_server_that_ignores_conditions_takes_no_push_and_the_doctor_says_why(tmp_path, s3, rclone, monkeypatch):
    """The clone has probed the very same URL before, at another endpoint."""
    team, original = Team(tmp_path, s3.url), Team(tmp_path / "original")
    repo = team.founder()
    original.root.mkdir()
    repo.git("push", original.url, "main")
    shutil.copytree(original.folder, rclone.folder / BUCKET / s3.url.rpartition("/")[2])
    for name, value in rclone.environment().items():
        monkeypatch.setenv(name, value)
    before = remote_refs(team.url)
    repo.commit()

    for _ in range(2):
        assert "ignores conditional writes" in complaint(repo.attempt("push", "origin", "main"))
    verdict = gitwal("doctor", team.url, check=False)

    assert remote_refs(team.url) == before
    assert verdict.returncode == 6 and "is whole, but not safe to push to" in verdict.stdout


def test_a_clone_probes_an_address_at_its_first_push_only(tmp_path, s3):
    meter = s3.meter()
    team = Team(tmp_path, s3.url)
    team.founder()
    clone = team.clone("-c", "gitwal.cacheSize=0")
    requests = []
    for _ in range(2):
        clone.commit()
        meter.take()
        clone.push()
        requests.append(meter.take().requests)

    assert requests == [13, 6]


def test_a_reader_is_told_that_the_store_was_not_tested(tmp_path, s3):
    team = Team(tmp_path, s3.url)
    team.founder()
    s3.use_read_only_credentials()

    with pytest.warns(packchain.GitwalWarning, match="was not tested"):
        assert packchain.doctor(team.url).healthy
