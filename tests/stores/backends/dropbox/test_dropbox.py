"""Dropbox, as far as a fake of its API can show."""

import stat
import subprocess
from types import SimpleNamespace

import pytest

import packchain
from packchain.stores.backends.dropbox import client, files
from packchain.stores.backends.dropbox.failures import Refusal, TaggedUnion
from tests.support.fake_dropbox import SCOPES, TOKEN, error, rate_limit, union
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
    assert "did not accept that code (Dropbox says: it has expired)" in log_in(dropbox.server, code="wrong")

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


@pytest.fixture
def pauses(monkeypatch):
    """The pauses that rate limits ask for. They are noted, and take no time."""
    noted = []
    monkeypatch.setattr(client, "time", SimpleNamespace(sleep=noted.append))
    return noted


def test_retry_after_is_honoured(dropbox, pauses):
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


def busy_for(server, pauses, seconds, *, as_status):
    """Someone else writes to the folder. Dropbox says so with the status 429, or in each write's own result."""

    def meddle(route, act):
        is_busy = sum(pauses) < seconds and ("finish" in route or route in ("files/upload", "files/delete_batch"))
        if is_busy and as_status:
            return rate_limit(1)
        server.write_error = "too_many_write_operations" if is_busy else None
        return act()

    pauses.clear()
    server.meddle = meddle


@pytest.mark.parametrize("as_status", [True, False])
def test_a_busy_folder_is_waited_for_however_many_tries_that_takes(as_status, dropbox, connect, pauses):
    store = connect(dropbox.url)
    id = store.write(b"object")
    for step in (store.flush, lambda: store.swap_state(b"state", None), lambda: store.delete([id])):
        busy_for(dropbox.server, pauses, 25, as_status=as_status)
        step()
        assert sum(pauses) >= 25
    assert [data for _, data, _ in dropbox.server.files.values()] == [b"state"]


def test_a_limit_that_lasts_ends_after_ten_minutes_and_leaves_no_doubt(dropbox, pauses):
    dropbox.server.meddle = lambda route, act: rate_limit(60) if route == "files/upload" else act()

    with pytest.raises(packchain.StoreError, match=r"^Dropbox is limiting the rate"):
        packchain.init(dropbox.url)

    assert sum(pauses) == 600


@pytest.mark.parametrize("trouble", ["a limited part", "a lost answer", "a limited commit", "a busy folder"])
def test_trouble_half_way_does_not_restart_an_upload(trouble, dropbox, connect, pauses, tmp_path, monkeypatch):
    server, content = dropbox.server, noise(4500)
    monkeypatch.setattr(files, "PART_BYTES", 1000)
    (tmp_path / "bundle").write_bytes(content)
    if trouble == "a limited part":
        once(server, "files/upload_session/append_v2", lambda _: rate_limit(1))
    elif trouble == "a lost answer":
        once(server, "files/upload_session/append_v2", lambda act: act() and Reply(500))
    else:
        busy_for(server, pauses, 1, as_status=trouble == "a limited commit")

    connect(dropbox.url).named_files().upload("bundle", str(tmp_path / "bundle"))

    assert [data for _, data, _ in server.files.values()] == [content]
    assert server.routes().count("files/upload_session/start") == 1
    assert sum(len(request.body) for request in server.requests) <= len(content) + 1000


@pytest.mark.parametrize("scope", sorted(SCOPES - {"account_info.read"}))
def test_a_missing_scope_is_named(scope, dropbox):
    dropbox.server.scopes = SCOPES - {scope}
    with pytest.raises(packchain.AccessDenied, match=f"lacks the permission {scope};"):
        packchain.init(dropbox.url)


def test_logging_in_names_the_scopes_that_the_app_lacks(dropbox, monkeypatch):
    monkeypatch.delenv("GITWAL_DROPBOX_TOKEN")
    assert all(scope in complaint(gitwal("login", "dropbox", check=False)) for scope in SCOPES)
    dropbox.server.scopes = SCOPES - {"files.metadata.read"}
    assert "warning: the Dropbox app lacks files.metadata.read;" in log_in(dropbox.server)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (error(409, union("path", "restricted_content"), "Taken down.\x1b[2J"), r"says: Taken down.\x1b[2J"),
        (error(409, union("new_to_the_spec"), "Ask your admin."), "says: Ask your admin."),
        (error(403, union("invalid_account_type", "feature"), "Upgrade your plan."), "says: Upgrade your plan."),
        (error(403, union("team_access_denied")), "says: team_access_denied"),
        (error(401, union("user_suspended"), "Call us."), "is suspended (Dropbox says: Call us.)"),
        (Reply(400, b"This app is disabled."), "says: This app is disabled."),
        (Reply(400, f'Invalid value in "Authorization": "Bearer {TOKEN}" or {TOKEN}'.encode()), "says: Invalid value"),
    ],
    ids=lambda value: getattr(value, "status", ""),
)
def test_a_refusal_shows_dropbox_s_own_message_and_no_token(reply, words, dropbox):
    dropbox.server.meddle = lambda *_: reply

    with pytest.raises(packchain.GitwalError) as failure:
        packchain.status(dropbox.url)

    assert words in str(failure.value) and TOKEN not in str(failure.value)
    assert len(dropbox.server.requests) == 1


def test_a_refused_write_shows_dropbox_s_own_message(dropbox):
    dropbox.server.write_error = "access_restricted"
    dropbox.server.user_message = "Your admin has locked this folder."
    with pytest.raises(packchain.AccessDenied, match="Your admin has locked this folder"):
        packchain.init(dropbox.url)


def test_an_sdk_without_the_private_attributes_is_named():
    with pytest.raises(packchain.StoreError, match=r"cannot use dropbox .* `_tag`"):
        Refusal(TaggedUnion.__new__(TaggedUnion))
