"""A module that is dropped into `commands/` needs no edit elsewhere."""

import sys

import pytest

from tests.support.git import run

MODULE = '''
from typing import Annotated
import typer
from ..arguments import Remote
from ..output import show
from ..registry import Section, command

@command(Section.LOOK, order=15, prints_when_quiet=True)
def show_ids(
    remote: Remote,
    ids: Annotated[list[str], typer.Argument(metavar="ID...")],
    pretty: Annotated[bool, typer.Option("-p")] = False,
) -> None:
    """Print the arguments."""
    show(None, False, lambda _: [f"{remote} {ids} {pretty}"])
'''


@pytest.fixture
def extended(tmp_path):
    (tmp_path / "added.py").write_text(MODULE)
    program = f"""
import gitwal_admin.commands
gitwal_admin.commands.__path__.append({str(tmp_path)!r})
from gitwal_admin.main import main
main()
"""
    return lambda *words, **options: run(sys.executable, "-c", program, *words, **options).stdout


def test_it_is_listed_where_it_says(extended):
    names = [line.split()[0] for line in extended("help").splitlines() if line.strip()]

    assert names[names.index("Look:") :][1:4] == ["status", "show-ids", "log"]
    assert "show-ids [OPTIONS] [REMOTE] ID...\n" in extended("help", "show-ids")


def test_its_flags_join_and_its_remote_may_be_left_out_before_a_list(extended, team):
    repo = team.repo()
    repo.git("remote", "add", "backup", team.url)
    repo.git("remote", "add", "other", team.url)
    repo.git("remote", "remove", "origin", check=False)

    assert extended("show-ids", "-qp", "a", cwd=repo.path) == "backup ['a'] True\n"
    assert extended("-q", "show-ids", "a", "b", "c", cwd=repo.path) == "backup ['a', 'b', 'c'] False\n"
    assert extended("show-ids", "other", "a", "--", "-q", cwd=repo.path) == "other ['a', '-q'] False\n"
