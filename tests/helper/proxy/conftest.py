import os

import pytest

from tests.helper.proxy.tools import commit, git


@pytest.fixture
def log(home, tmp_path, monkeypatch):
    path = tmp_path / "proxy.log"
    monkeypatch.setenv("GIT_PROXY_LOG", str(path))
    return path


@pytest.fixture
def install_helper(home, tmp_path, monkeypatch):
    """Put a shell script on PATH as a helper, and name it in GIT_PROXY_HELPER."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)

    def install(script, name="toy", interpreter="/bin/sh"):
        path = folder / f"git-remote-{name}"
        path.write_text(f"#!{interpreter}\n{script}\n")
        path.chmod(0o755)
        monkeypatch.setenv("GIT_PROXY_HELPER", name)
        return path

    return install


@pytest.fixture
def source(home, tmp_path):
    """A work tree whose pack is larger than a pipe's buffer and than one pkt-line."""
    path = tmp_path / "source"
    git("init", path)
    commit(path, "first", size=200_000)
    return path


@pytest.fixture
def bare(home, tmp_path):
    path = tmp_path / "bare.git"
    git("init", "--bare", path)
    return path
