import pytest

import packchain
from tests.support.team import Team


@pytest.fixture
def replica(tmp_path):
    (tmp_path / "far").mkdir()
    return Team(tmp_path / "far")


@pytest.fixture(params=["plain", "encrypted"])
def either_way(request, tmp_path, monkeypatch):
    """Runs the test on plain remotes, and again on encrypted ones."""
    if request.param == "encrypted":
        packchain.keygen(tmp_path / "key")
        monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "key"))
