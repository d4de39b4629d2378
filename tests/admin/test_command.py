"""What all the commands share: addresses, output, help and exit codes."""

import json
import os
import pty
import subprocess
from importlib import metadata

import pytest
from typer.main import get_command

from gitwal_admin.app import app
from tests.support.git import complaint, gitwal, gitwal_json, noise, run
from tests.support.users import push_in_process


def on_a_terminal(*command, typed=b""):
    ours, theirs = pty.openpty()
    with subprocess.Popen(command, stdin=theirs, stdout=subprocess.DEVNULL, stderr=theirs):
        os.close(theirs)
        os.write(ours, typed)
        screen = b""
        with pytest.raises(OSError):  # How Linux tells that the other side has closed.
            while True:
                screen += os.read(ours, 4096)
    os.close(ours)
    return screen.decode()


def test_a_remote_is_a_url_a_path_or_a_name_and_origin_by_default(team):
    repo = team.founder()
    repo.git("remote", "add", "team/backup", team.url)

    for address in ([team.url], [team.folder], ["../remote"], [f"file://{team.folder}"], ["team/backup"], []):
        assert gitwal_json("quota", *address, cwd=repo.path)["url"] == str(team.folder)


def test_what_is_no_gitwal_remote_is_said_without_its_secrets(team):
    repo = team.repo()
    repo.git("remote", "add", "hub", "https://me:hunter2@example.invalid/x.git")

    assert "no git remote called origin" in complaint(gitwal("init", check=False))
    failure = gitwal("status", "hub", cwd=repo.path, check=False)
    assert "is not a gitwal remote" in complaint(failure) and "hunter2" not in failure.stderr


def test_init_makes_an_empty_remote_once(team):
    folder = team.root / "deep/down/remote"
    gitwal("init", folder)
    state = (folder / "state.yaml").read_bytes()
    gitwal("init", folder)

    assert (folder / "state.yaml").read_bytes() == state
    assert "empty repository" in run("git", "clone", f"gitwal::{folder}", "empty").stderr
    for command in ("status", "log", "gc", "compact", "doctor"):
        gitwal(command, folder)


def test_status_shows_refs_garbage_and_what_to_run(team):
    repo = team.founder()
    for _ in range(19):
        repo.commit()
        push_in_process(team, repo, "main")
    (team.folder / "objects" / ("0" * 64)).write_text("left by a crash")

    lines = gitwal("status", cwd=repo.path).stdout.splitlines()

    assert lines[3:5] == [
        "Reclaimable: 1 object (15 B) 24 hours after the next gc",
        "Next: gitwal compact --with-gc origin",
    ]
    assert lines[-2].split() == ["REF", "ID", "SEGMENTS", "BYTES"]
    assert lines[-1].split()[:3] == ["refs/heads/main", repo.id()[:12], "20"]
    gitwal("compact", "--with-gc", team.url)
    lines = gitwal("status", team.url).stdout.splitlines()
    assert lines[3].startswith("Reclaimable: 1 object (15 B) from 20") and lines[4] == "Next: nothing to do"


def test_a_failure_has_a_json_shape(team):
    failure = gitwal("status", "--json", team.url, check=False)

    assert json.loads(failure.stdout)["error"] == {
        "type": "RemoteNotFound",
        "message": complaint(failure).removeprefix("gitwal: "),
        "exit_code": failure.returncode,
    }


def test_bars_are_drawn_on_a_terminal_and_not_under_cron(team):
    team.founder(files={"big": noise(1 << 20)})

    assert "[##################] 1.00 MiB of 1.00 MiB, " in on_a_terminal("gitwal", "bundle", team.url, "-ox")
    assert gitwal("compact", "--force", team.url).stderr == ""


@pytest.mark.parametrize(("answer", "repaired"), [(b"n\n", False), (b"y\n", True)])
def test_a_repair_asks_on_a_terminal(team, answer, repaired):
    team.founder()
    (team.folder / "state.yaml").unlink()

    assert "Repair " in on_a_terminal("gitwal", "doctor", "--repair", team.url, typed=answer)
    assert (team.folder / "state.yaml").exists() == repaired


def test_version_help_and_completion():
    assert gitwal("--version").stdout == f"gitwal {metadata.version('gitwal')}\n"
    assert "Examples:\n  gitwal gc /shared" in gitwal("gc", "--help").stdout
    assert all(f"gitwal {name}" in command.help for name, command in get_command(app).commands.items())
    completing = {"_GITWAL_COMPLETE": "complete_bash", "COMP_WORDS": "gitwal co", "COMP_CWORD": "1"}
    assert gitwal(env=completing).stdout.split() == ["copy", "compact"]
