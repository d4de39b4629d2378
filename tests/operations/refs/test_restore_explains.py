"""What `gitwal restore` says, warns of and asks."""

import shlex

import pytest

import packchain
from tests.support.git import gitwal, gitwal_json, remote_refs
from tests.support.terminal import answer_at_terminal

TOPIC = "refs/heads/topic"


@pytest.fixture
def repo(team):
    """`topic` was created by log entry 2, and has one commit of its own."""
    repo = team.founder()
    repo.git("switch", "-qc", "topic")
    repo.commit_and_push()
    return repo


def test_it_says_what_it_did_and_the_command_that_it_names_undoes_that(team, repo):
    repo.push("+main:topic")
    forced = remote_refs(team.url)

    result = gitwal("restore", "topic", cwd=repo.path)

    assert f"Moved {TOPIC} to {repo.id()[:12]}, which undoes its change in log entry 3." in result.stdout
    assert result.stderr == "" and remote_refs(team.url)[TOPIC] == repo.id()
    gitwal(*shlex.split(result.stdout.partition("run: gitwal")[2]), cwd=repo.path)
    assert remote_refs(team.url) == forced


@pytest.mark.parametrize("accident", ["+main:topic", ":topic"])
def test_it_warns_while_an_earlier_accident_stands(team, repo, accident):
    work = repo.id()
    repo.push(accident)
    repo.git("reset", "-q", "--hard", "main")
    repo.commit_and_push(times=2)

    warning = gitwal("restore", "-q", team.url, "topic").stderr

    assert "(log entry 3) still stands" in warning and "--to 2" in warning and work[:12] in warning
    assert gitwal("restore", team.url, "topic", "--to", "2").stderr == ""
    repo.git("reset", "-q", "--hard", work)
    repo.commit_and_push(times=2)
    assert gitwal("restore", team.url, "topic").stderr == ""


def test_on_a_terminal_it_asks_before_it_deletes_a_ref(team, repo):
    declined = answer_at_terminal("n", "gitwal", "restore", team.url, "topic")
    assert declined.returncode and f"this deletes {TOPIC}" in declined.stderr and TOPIC in remote_refs(team.url)

    assert f"Deleted {TOPIC}" in answer_at_terminal("y", "gitwal", "restore", team.url, "topic").stdout
    assert f"Brought back {TOPIC}" in answer_at_terminal("n", "gitwal", "restore", team.url, "topic").stdout
    assert f"Deleted {TOPIC}" in answer_at_terminal("n", "gitwal", "restore", "--yes", team.url, "topic").stdout


def test_a_dry_run_writes_nothing_and_fails_as_the_restore_would(team, repo):
    repo.push(":topic")
    team.weekly_job(1)
    before = team.files()

    assert f"Would bring back {TOPIC}" in gitwal("restore", "--dry-run", team.url, "topic").stdout
    assert gitwal_json("restore", "--dry-run", team.url, "topic") == {"ref": TOPIC, "old": None, "new": repo.id()}
    assert gitwal("restore", "--dry-run", team.url, "main", check=False).returncode == 9  # It would delete HEAD.
    assert team.files() == before
    repo.push("HEAD:refs/heads/topic/in-the-way")
    with pytest.raises(packchain.Refused, match="in-the-way"):
        packchain.restore(team.url, "topic", dry_run=True)
    repo.push(":topic/in-the-way")

    team.weekly_job(2)
    assert gitwal("restore", "--dry-run", team.url, "topic", check=False).returncode == 10
