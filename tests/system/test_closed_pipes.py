"""On Windows, EINVAL means a closed pipe only if it comes from a write to a pipe. Windows is simulated here."""

import errno
import os
import subprocess

import pytest

from packchain import system
from packchain.git.process import Git
from tests.support.git import complaint, gitwal, run

# Python reads this at start-up. It gives gitwal Windows's rule for pipes, and lets one function fail as a share does.
AS_ON_WINDOWS = """
import errno, io, os

class WindowsFile(io.FileIO):
    def write(self, data):
        try:
            return super().write(data)
        except BrokenPipeError:
            raise OSError(errno.EINVAL, "Invalid argument") from None

def drop_the_share(*_):
    raise OSError(errno.EINVAL, "Invalid argument")

io.FileIO = WindowsFile
from packchain import system

system.IS_WINDOWS = True
system.long_path = system.native_path = str
if "FAILING" in os.environ:
    setattr(os, os.environ["FAILING"], drop_the_share)
"""


@pytest.fixture
def windows(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(AS_ON_WINDOWS)
    return {"PYTHONPATH": str(tmp_path)}


@pytest.mark.parametrize("command", [["bundle"], ["archive", "main"]], ids=str)
def test_a_dropped_share_fails_the_command_that_writes_there(command, team, windows, tmp_path):
    team.founder()
    output = tmp_path / "out.zip"

    result = gitwal(command[0], team.url, *command[1:], "-o", output, check=False, env=windows | {"FAILING": "fsync"})

    assert "Invalid argument" in complaint(result)
    assert not output.exists()


def test_a_dropped_share_fails_the_helper(windows):
    program = "import os; from gitwal_helper.lifecycle import run_and_exit; run_and_exit(lambda: os.fsync(0))"
    assert "Invalid argument" in complaint(
        run("python", "-c", program, check=False, env=windows | {"FAILING": "fsync"})
    )


@pytest.mark.parametrize(
    "command", [["git-remote-gitwal", "{}"], ["gitwal", "log", "{}"], ["gitwal", "bundle", "{}", "-o", "-"]], ids=str
)
def test_a_closed_pipe_still_ends_quietly(command, team, windows):
    team.founder()
    reader, writer = os.pipe()
    os.close(reader)

    with open(writer, "wb") as closed_pipe:
        words = [word.format(team.url) for word in command]
        result = subprocess.run(
            words, input=b"list\n", stdout=closed_pipe, stderr=subprocess.PIPE, env=os.environ | windows
        )

    assert (result.returncode, result.stderr) == (0, b"")


def test_a_failure_to_read_git_s_input_is_not_taken_for_its_end(monkeypatch):
    def from_a_dropped_share():
        yield b"the first half"
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(system, "IS_WINDOWS", True)
    with pytest.raises(OSError, match="Invalid argument"):
        list(Git(os.environ).stream("hash-object", "--stdin", input=from_a_dropped_share()))
