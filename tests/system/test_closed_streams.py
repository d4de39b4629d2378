"""A scheduler or a script may start the command with a standard stream closed."""

import pytest

from tests.support.git import run


@pytest.mark.parametrize("closing", ["<&-", ">&-", "2>&-", "<&- >&- 2>&-"])
def test_the_command_does_its_work_and_keeps_its_exit_code(team, closing):
    repo = team.founder()

    run("sh", "-c", f"gitwal protect origin main {closing}", cwd=repo.path)
    missing = run("sh", "-c", f"gitwal cat origin main:missing {closing}", cwd=repo.path, check=False)

    assert team.state().policy.protected
    assert missing.returncode == run("gitwal", "cat", team.url, "main:missing", check=False).returncode != 1
