"""Dropbox, as far as a fake of its API can show."""

import stat
import subprocess

import pytest

import packchain
from packchain.stores.backends.dropbox import client
from tests.support.fake_dropbox import TOKEN, rate_limit
from tests.support.git import Repo, complaint, gitwal, noise
from tests.support.static_server import Reply
from tests.support.team import Team


def log_in(server, *account, code=None):
    command = ["gitwal", "login", "dropbox", *account, "--app-key", "key"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as process:
        _, address = process.stderr.readline(), process.stderr.readline()
        return "".join(process.communicate(f"{code or server.authorize(address.strip())}\n"))


def once(server, route, meddle):
    def first_time(asked, act):
        if asked != route:
            return act()
        server.meddle = lambda _, act: act()
        return meddle(act)

    server.meddle = first_time


def test_the_fake_is_fair_to_git_remote_dropbox(dropbox, tmp_path):
    url = f"dropbox://:{TOKEN}@/peer"
    repo = Repo.init(tmp_path / "repo", origin=url)
    repo.commit_and_push(times=2)
    assert Repo.clone(url, tmp_path / "clone").id() == repo.id()


def test_several_accounts_log_in_and_out(dropbox, home, monkeypatch):
    monkeypatch.delenv("GITWAL_DROPBOX_TOKEN")
    assert "gitwal login dropbox work" in complaint(gitwal("init", "dropbox://work@/x", check=False, env={}))
    assert "did not accept that code" in log_in(dropbox.server, code="wrong")

    said = log_in(dropbox.server) + log_in(dropbox.server, "work")

    assert said.count("Logged in") == 2 and "refresh" not in said
    assert [stat.S_IMODE(file.stat().st_mode) for file in (home / ".config/gitwal/dropbox").iterdir()] == [0o600] * 2
    gitwal("init", "dropbox://work@/x", env={})
    gitwal("logout", "dropbox", "work", env={})
    assert len(dropbox.server.refresh_tokens) == 1
    assert gitwal("status", "dropbox://work@/x", check=False, env={}).returncode == 4
    gitwal("status", "dropbox:///X", env={})
    dropbox.server.refresh_tokens.clear()
    assert "revoked; run `gitwal login dropbox`" in complaint(gitwal("status", "dropbox:///x", check=False, env={}))


def test_a_push_commits_its_objects_in_one_batch(dropbox, tmp_path):
    repo = Team(tmp_path, dropbox.url).founder()
    dropbox.server.requests.clear()
    repo.commit_and_push()
    starts = ["files/upload_session/start"] * 3
    assert dropbox.server.routes() == [
        "files/download",
        *starts,
        "files/upload_session/finish_batch_v2",
        "files/upload",
    ]


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("insufficient_space", "is full"),
        ("no_write_permission", "can only view"),
        ("expired_access_token", "has expired; put a new one in GITWAL_DROPBOX_TOKEN"),
        ("rate", "limiting the rate"),
    ],
)
def test_each_trouble_has_its_own_message(trouble, words, dropbox, tmp_path):
    server, repo = dropbox.server, Team(tmp_path, dropbox.url).founder()
    before = dict(server.files)
    if trouble == "rate":
        server.meddle = lambda *_: rate_limit(3600)
    elif trouble.endswith("token"):
        server.tokens[TOKEN] = trouble
    else:
        server.write_error = trouble
    repo.commit()

    result = repo.attempt("push", "origin", "main")

    assert words in complaint(result) and TOKEN not in result.stderr
    assert server.files == before


def test_retry_after_is_honoured(dropbox, monkeypatch):
    pauses = []
    monkeypatch.setattr(client, "time", type("Clock", (), {"sleep": pauses.append}))
    once(dropbox.server, "files/upload", lambda _: rate_limit(7))
    assert packchain.init(dropbox.url).created and pauses == [7]


@pytest.mark.parametrize("route", ["files/upload_session/finish_batch_v2", "files/upload"])
def test_a_lost_answer_loses_and_repeats_nothing(route, dropbox, tmp_path):
    team = Team(tmp_path, dropbox.url)
    repo = team.founder()
    once(dropbox.server, route, lambda act: act() and Reply(500))

    repo.commit_and_push({"file": noise(1000)})

    assert team.audit() == {"refs/heads/main": repo.id()} and len(packchain.log(dropbox.url)) == 2


def test_a_batch_that_failed_fails_the_next_flush_too(dropbox, connect):
    store = connect(dropbox.url)
    store.write(b"object")
    dropbox.server.write_error = "insufficient_space"
    for _ in range(2):
        with pytest.raises(packchain.StoreError, match="full"):
            store.flush()
