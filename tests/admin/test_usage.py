"""What Typer does for the command. Some of its releases, with the newest Click, get these wrong."""

import pytest
from typer.main import get_command

from gitwal_admin.app import app
from gitwal_admin.help import page_of
from tests.support.git import gitwal

COMMANDS = get_command(app).commands
WITH_REQUIRED = [name for name, command in COMMANDS.items() if any(item.required for item in command.params)]


@pytest.mark.parametrize("name", WITH_REQUIRED)
def test_a_missing_argument_is_a_usage_error(name):
    failure = gitwal(name, check=False)

    assert failure.returncode == 2 and "Error: Missing " in failure.stderr and "env var" not in failure.stderr


def test_help_explains_every_argument_and_option():
    for name, command in COMMANDS.items():
        page = page_of(command)
        assert all(explanation for _, explanation in (*page.arguments, *page.options)), name
