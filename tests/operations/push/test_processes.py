"""How many git processes a small push starts. They are most of its cost in a busy gateway."""

import re

import pytest

from tests.support.gateway import Gateway
from tests.support.git import Repo


def commands_in(trace):
    return re.findall(r"built-in: git ([a-z-]+)", trace.read_text())


def test_by_the_helper(team, tmp_path):
    repo = team.founder(pushes=2)
    repo.commit()

    repo.git("push", "origin", "main", env={"GIT_TRACE": str(tmp_path / "trace")})

    push, *commands = commands_in(tmp_path / "trace")
    assert push == "push" and len(commands) == 11, commands
    assert team.audit() == {"refs/heads/main": repo.id()}


@pytest.mark.parametrize(("size", "processes"), [(10, 17), (2000, 16)], ids=["a possible LFS pointer", "a larger file"])
def test_by_the_gateway(team, tmp_path, size, processes):
    repo = team.founder()
    repo.git("push", "origin", f"{repo.commit()}:refs/heads/other")
    repo.git("reset", "-q", "--hard", "HEAD~")
    trace = tmp_path / "trace"
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users", env={"GIT_TRACE": trace}) as gateway:
        Repo.clone(gateway.url(), tmp_path / "clone")  # This fills the mirror.
        repo.commit({"file": "x" * size})
        trace.write_text("")

        repo.git("push", gateway.url(), "main")

    assert len(commands_in(trace)) == processes, commands_in(trace)
    assert team.audit()["refs/heads/main"] == repo.id()
