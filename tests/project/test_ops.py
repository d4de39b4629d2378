"""The scripts and schedules in ops/, run as they are written."""

import configparser
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
import yaml

import packchain
from tests.support.git import Repo, noise, run
from tests.support.history import generate_history
from tests.support.team import Team
from tests.support.users import push_in_process

OPS = Path(__file__).parents[2] / "ops"


def localized(name, team):
    text = (OPS / "schedules" / name).read_text()
    return text.replace("/opt/gitwal/bin", str(Path(sys.executable).parent)).replace(
        "/shared/project", str(team.folder)
    )


def make_due(team):
    repo = team.repo()
    for _ in range(20):
        repo.commit()
        push_in_process(team, repo, "main")
    assert "compact" in packchain.status(team.url).next_steps


def assert_maintained(team, output):
    assert "compact" not in packchain.status(team.url).next_steps
    assert "Freed " in output and "\r" not in output and "\x1b" not in output


def test_the_demo_runs():
    output = run(OPS / "demo").stdout
    assert "First note\nSecond note\n" in output and "gitwal 1 pack 0" in output and "is healthy" in output


def test_the_crontab_line(team):
    make_due(team)
    _, path, line = localized("crontab", team).splitlines()
    *schedule, command = line.split(maxsplit=5)
    assert schedule[2:] == ["*", "*", "0"]
    result = run("env", "-i", path, "sh", "-c", command)
    assert result.stdout == result.stderr == "" and "compact" not in packchain.status(team.url).next_steps


def test_the_systemd_units(team):
    make_due(team)
    commands = re.findall("^ExecStart=(.*)", localized("gitwal-gc.service", team), re.MULTILINE)
    output = "".join(run("env", "-i", "PATH=/usr/local/bin:/usr/bin:/bin", *line.split()).stdout for line in commands)
    assert_maintained(team, output)
    timer = configparser.ConfigParser()
    timer.read(OPS / "schedules" / "gitwal-gc.timer")
    assert timer["Timer"]["OnCalendar"].startswith("Sun ")


def test_the_ci_workflow(tmp_path, s3):
    """Its install step is run by test_install.py."""
    team = Team(tmp_path, s3.url)
    make_due(team)
    step = yaml.safe_load(localized("github-workflow.yml", team))["jobs"]["maintain"]["steps"][-1]
    assert_maintained(team, run("bash", "-ec", step["run"], env={"REMOTE": s3.url}).stdout)


@pytest.fixture
def recover(tmp_path):
    """With no Python on the path."""
    tools = tmp_path / "tools"
    tools.mkdir()
    for name in "bash git zstd awk cut find grep head mkdir mv rm sed sort tail tr wc".split():  # noqa: SIM905
        (tools / name).symlink_to(shutil.which(name))
    return lambda team, **options: run(OPS / "recover", team.folder, tmp_path / "out", env={"PATH": tools}, **options)


def test_zstd_and_git_alone_recover_a_remote(team, recover):
    repo = generate_history(team.root / "source", 700, files=30, lines=30)
    repo.git("remote", "add", "origin", team.url)
    repo.git("lfs", "install", "--local")
    repo.git("lfs", "track", "*.bin")
    repo.commit_and_push({"small.bin": noise(100), "large.bin": noise(2_200_000), "plain": noise(400_000)})
    repo.commit_and_push({"part0/group0/file0.txt": "changed"})
    repo.git("revert", "--no-edit", "HEAD")
    for name in ("it's", "1.10", "long" * 40, 'é#"😀', os.fsdecode(b"\xff")):
        repo.git("branch", name)
    repo.push("--all")
    repo.push("--tags")
    recover(team)
    recovered = Repo(team.root / "out")
    assert recovered.refs() == team.audit() and recovered.git("symbolic-ref", "HEAD") == "refs/heads/main"
    files = (recovered.path / "lfs").glob("objects/*/*/*")
    assert {file.read_bytes() for file in files} == {noise(100), noise(2_200_000)}


def test_recovery_without_a_state_names_the_tips(team, recover):
    repo = team.repo("--object-format=sha256")
    tip = repo.commit_and_push(times=2)
    (team.folder / "state.yaml").unlink()
    assert f"dangling commit {tip}" in recover(team).stdout


def test_recovery_fails_when_a_pack_is_lost(team, recover):
    team.founder(pushes=2)
    lost = team.of_kind("pack")[0]
    lost.unlink()
    result = recover(team, check=False)
    assert result.returncode != 0 and lost.name in result.stderr
