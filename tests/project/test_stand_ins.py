"""The forked stand-ins of the programs, which most tests use, behave as the installed programs do."""

import os
import subprocess

import pytest

from tests.support.forked_programs import forked_programs
from tests.support.git import run


def first_on_path():
    return {"PATH": f"{forked_programs()}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.parametrize(
    "script",
    [
        "git ls-remote origin",
        "git ls-remote gitwal::/nowhere",
        "gitwal cat origin main:file",
        "gitwal cat origin main:missing",
        "gitwal --no-such-flag",
    ],
)
def test_they_print_and_exit_alike(team, script):
    repo = team.founder(files={"file": "content"})

    results = [run("sh", "-c", script, cwd=repo.path, env=env, check=False) for env in ({}, first_on_path())]

    installed, forked = ((result.returncode, result.stdout, result.stderr) for result in results)
    assert forked == installed


def test_a_fork_ends_with_its_stand_in(team):
    command = [f"{forked_programs()}/git-remote-gitwal", "origin", str(team.folder)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as helper:
        helper.stdin.write(b"option verbosity 1\n")
        assert helper.stdout.readline() == b"ok\n"

        helper.kill()

        assert helper.stdout.read() == b""


@pytest.mark.parametrize(
    ("setup", "is_forked"),
    [("true", True), ("umask 0135", False), ("ulimit -n 99", False), ("export PYTHONPATH=/nowhere", False)],
)
def test_the_installed_program_runs_where_a_fork_would_differ(team, setup, is_forked):
    repo = team.founder()
    # Only the fork server reads this variable, and it fails on a constant that does not exist.
    env = first_on_path() | {"TEST_THRESHOLDS": '{"NO_SUCH_CONSTANT": 1}'}

    said = run("sh", "-c", f"{setup}; git ls-remote origin 2>&1", cwd=repo.path, env=env, check=False).stdout

    assert ("has no constant" in said) == is_forked
    assert (repo.id() in said) != is_forked
