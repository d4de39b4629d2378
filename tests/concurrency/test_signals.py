"""Real git, the real helper and real commands, stopped or killed while others go on."""

import os
import signal
import subprocess
import sys

import pytest

from tests.support.git import gitwal, noise, remote_refs

# Python reads this at start-up. It signals the whole process group at the first call of one store method.
TRIPWIRE = """
import os, signal
from packchain.stores.backends.directory.store import DirectoryStore

name, method, when = os.environ["TRIPWIRE"].split()
real = getattr(DirectoryStore, method)

def tripped(*arguments):
    setattr(DirectoryStore, method, real)
    result = real(*arguments) if when == "after" else None
    os.killpg(0, signal.Signals[name])
    return result if when == "after" else real(*arguments)

setattr(DirectoryStore, method, tripped)
"""
MOMENTS = ["write after", "swap_state before", "swap_state after"]


@pytest.fixture
def trip(tmp_path, cleanup):
    """Starts a command, and returns once it is stopped or dead."""
    (tmp_path / "hook").mkdir()
    (tmp_path / "hook" / "sitecustomize.py").write_text(TRIPWIRE)

    def start(wire, *command, cwd=None):
        variables = {**os.environ, "PYTHONPATH": str(tmp_path / "hook"), "TRIPWIRE": wire, "TMPDIR": str(tmp_path)}
        process = subprocess.Popen(command, cwd=cwd, env=variables, process_group=0, stdout=sys.stderr)
        cleanup.callback(lambda: process.poll() is None and os.killpg(process.pid, signal.SIGKILL))
        event = os.waitid(os.P_PID, process.pid, os.WEXITED | os.WSTOPPED | os.WNOWAIT)
        assert event.si_status == signal.Signals[wire.split()[0]]
        return process

    return start


def resume(process):
    os.killpg(process.pid, signal.SIGCONT)
    return process.wait(120)


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_push_stopped_while_its_base_is_deleted_and_swept_still_lands_whole(team, trip, moment):
    repo = team.founder()
    repo.git("switch", "-qc", "side")
    repo.commit_and_push({"large": noise(400_000)})
    tip = repo.commit()
    pusher = trip(f"SIGSTOP {moment}", "git", "push", "-q", "origin", "HEAD:refs/heads/topic", cwd=repo.path)
    gitwal("delete-branch", team.url, "side")
    team.maintain()
    assert resume(pusher) == 0
    assert team.audit()["refs/heads/topic"] == tip


@pytest.mark.parametrize("moment", ["swap_state before", "swap_state after", "delete before"])
def test_a_sweeper_stopped_while_its_garbage_is_pushed_again_takes_nothing_live(team, trip, moment):
    repo = team.founder()
    tip = repo.commit()
    repo.push("HEAD:refs/heads/side")
    repo.push(":side")
    sweeper = trip(f"SIGSTOP {moment}", "gitwal", "gc", "--grace-hours=0", team.url)
    repo.push("HEAD:refs/heads/side")
    gitwal("gc", "--grace-hours=0", team.url)
    assert resume(sweeper) == 0
    assert team.audit()["refs/heads/side"] == tip


def test_a_stopped_compaction_keeps_the_push_that_came_meanwhile(team, trip):
    repo = team.founder(pushes=3)
    compactor = trip("SIGSTOP swap_state before", "gitwal", "compact", "--force", team.url)
    tip = repo.commit_and_push()
    gitwal("gc", "--grace-hours=0", team.url)
    assert resume(compactor) == 0
    gitwal("gc", "--grace-hours=0", team.url)
    assert team.audit() == {"refs/heads/main": tip}


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_killed_push_leaves_the_old_state_or_the_new_and_the_next_push_works(team, trip, moment):
    repo = team.founder()
    old, new = repo.id(), repo.commit({"large": noise(400_000)})
    trip(f"SIGKILL {moment}", "git", "push", "-q", "origin", "main", cwd=repo.path)
    assert remote_refs(team.url) == {"refs/heads/main": new if moment == "swap_state after" else old}
    tip = repo.commit_and_push()
    gitwal("gc", "--grace-hours=0", team.url)
    assert team.audit() == {"refs/heads/main": tip}


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("command", ["gc --grace-hours=0", "compact --force"])
def test_killed_maintenance_loses_nothing_and_blocks_nobody(team, trip, command, moment):
    repo = team.founder(pushes=2)
    trip(f"SIGKILL {moment}", "gitwal", *command.split(), team.url)
    tip = repo.commit_and_push()
    team.maintain()
    assert team.audit() == {"refs/heads/main": tip}


@pytest.mark.parametrize("name", ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM"])
def test_every_stop_signal_removes_the_plain_text(team, trip, tmp_path, name):
    team.founder(pushes=2)
    compactor = trip("SIGSTOP flush before", "gitwal", "compact", "--force", team.url)
    assert list(tmp_path.glob("tmp_gitwal-*"))

    compactor.send_signal(signal.Signals[name])

    assert resume(compactor) == 130
    assert not list(tmp_path.glob("tmp_gitwal-*"))


def test_the_next_run_clears_what_a_killed_one_left_and_spares_a_living_one(team, trip, tmp_path):
    team.founder(pushes=2)
    living = trip("SIGSTOP flush before", "gitwal", "compact", "--force", team.url)
    in_use = set(tmp_path.glob("tmp_gitwal-*"))
    trip("SIGKILL flush before", "gitwal", "compact", "--force", team.url)
    of_old_release, recent = (tmp_path / f"tmp_gitwal-{digit * 16}" for digit in "01")
    for folder in (of_old_release, recent):
        (folder / "objects").mkdir(parents=True)
    os.utime(of_old_release, (0, 0))
    assert len(list(tmp_path.glob("tmp_gitwal-*"))) == 2 * len(in_use) + 2

    gitwal("status", team.url, env={"TMPDIR": str(tmp_path)})

    assert set(tmp_path.glob("tmp_gitwal-*")) == in_use | {recent}
    assert resume(living) == 0
