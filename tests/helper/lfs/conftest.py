import pytest

from tests.support.git import run


@pytest.fixture(autouse=True)
def installed(home, monkeypatch):
    """With an ssh that tells if it is ever started."""
    run("git", "lfs", "install", "--skip-repo")
    monkeypatch.setenv("GIT_SSH_COMMAND", f"touch {home}/ssh-ran; false")
    yield
    assert not (home / "ssh-ran").exists()
