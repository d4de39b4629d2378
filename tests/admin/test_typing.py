"""The command takes what people type, and says what they can read."""

import re

import pytest

import packchain
from gitwal_admin.app import app
from tests.support.git import Repo, complaint, gitwal, gitwal_json, noise, run
from tests.support.history import generate_history
from tests.support.team import Team


def test_revisions_mean_what_they_do_to_git(team):
    repo = generate_history(team.root / "source", 700, files=10, lines=10)
    repo.git("push", team.url, "main", "--tags")
    merge = repo.git("rev-list", "--merges", "-1", "main")
    revisions = [
        "main~1",
        "@",
        "HEAD^^",
        "v1",
        "v1^{}",
        "v1~2",
        "v1^0",
        "main^{tree}",
        f"{merge[:8]}^2",
        repo.id("main~400")[:7],
    ]
    with packchain.open_remote(team.url) as remote:
        assert [remote.resolve(rev) for rev in revisions] == [repo.id(rev) for rev in revisions]
        assert remote.resolve("origin/main~3") == repo.id("main~3")
        assert not any(map(remote.exists, ["main^2", "main~9999", "main@{1}", "main^{tag}", "fffffff", "main~x"]))


def test_a_short_id_from_the_log_is_read_after_it_was_forced_away(team):
    repo = team.founder()
    lost = repo.commit_and_push({"file": "lost"})
    repo.push("+main~1:main")
    assert lost[:12] in gitwal("log", team.url).stdout
    assert gitwal("cat", team.url, f"{lost[:12]}:file").stdout == "lost"
    assert gitwal_json("restore", team.url, "main", "--to", lost[:12])["new"] == lost


def test_in_a_clone_the_remote_can_be_left_out(team):
    repo = team.founder(files={"docs/page": "text"})
    repo.push("main:docs")
    repo.git("remote", "rename", "origin", "upstream")

    def says(*words):
        return gitwal(*words, cwd=repo.path).stdout

    assert says("cat", "main:docs/page") == says("cat", "upstream/main:docs/page") == "text"
    assert "docs/page" in says("ls", "main:docs") and "docs/page" in says("ls", "-r", "upstream")
    assert "refs/heads/main" not in says("log", "-n", "5", "docs") and "refs/heads/main" in says("log", "upstream")
    assert "2.00 GiB" in says("quota", "2G") and "7 days" in says("retention", "7d")
    assert "(none)" in says("delete-branch", "upstream/docs") and "(none) ->" in says("restore", "docs")
    assert "Freed" in says("gc", "--grace-hours", "7d")
    assert says("protect", "upstream/main").startswith("Protected: main\n") and "docs/page" in says("ls", "-rq")
    assert "no ref 'mian'" in complaint(gitwal("cat", "mian:docs/page", cwd=repo.path, check=False))
    assert "put REMOTE" in complaint(gitwal("cat", "main:docs/page", check=False))
    assert gitwal("protect", "upstream", cwd=repo.path, check=False).returncode == 2
    assert "no gitwal remote" in complaint(gitwal("log", "../typo", cwd=repo.path, check=False))


@pytest.mark.parametrize("key", ["../key", "../../key"])
def test_a_relative_path_means_the_same_to_git_and_to_gitwal(key, team, monkeypatch):
    repo = Repo.init(team.root / "work")
    repo.commit({"sub/file": "text"})
    packchain.keygen(team.root / "key")
    monkeypatch.setenv("GITWAL_KEY_FILE", key)
    run("git", "push", "gitwal::../remote", "main", cwd=repo.path / "sub")
    settings = gitwal_json("quota", "gitwal::../remote", cwd=repo.path / "sub")
    assert (settings["url"], settings["encrypted"]) == (str(team.folder), True)


def test_help_fits_a_terminal_and_shows_no_types():
    names = [command.name for command in app.registered_commands]
    pages = [gitwal("help", *words).stdout for words in ([], *(name.split() for name in names))]
    assert all(f"\n  {name} " in pages[0] for name in names) and "Keep it safe:" in pages[0]
    assert all("Examples:" in page and not re.search(r"\[\[|[<{]\w|\[required", page) for page in pages)
    assert max(len(line) for page in pages for line in page.splitlines()) <= 80
    assert gitwal("version").stdout == f"gitwal {packchain.__version__}\n"


def test_status_and_log_stay_short_with_many_refs(team):
    repo = team.founder()
    repo.git("update-ref", "--stdin", input="".join(f"create refs/tags/t{number} HEAD\n" for number in range(2000)))
    repo.push("--tags")
    status, log = (gitwal(name, team.url).stdout.splitlines() for name in ("status", "log"))
    assert len(status) < 30 and len(log) < 20 and any(line.startswith("Next:") for line in status[:6])
    assert all(len(gitwal(name, "--all", team.url).stdout.splitlines()) > 2000 for name in ("status", "log"))


def test_quiet_says_only_what_is_wrong(team):
    team.founder()
    for words in (["-q", "compact", "--force", "--with-gc"], ["gc", "-q"], ["doctor", "--quiet"]):
        result = gitwal(*words, team.url)
        assert result.stdout + result.stderr == ""
    (team.folder / "state.yaml").unlink()
    assert "is damaged" in gitwal("doctor", "-q", team.url, check=False).stdout


@pytest.mark.parametrize("command", ["archive main --format=tar -o -", "bundle -o -", "cat main:large", "ls main"])
def test_a_closed_pipe_ends_quietly(command, team):
    repo = team.founder(files={"large": noise(1_000_000), **{f"file{number}": "x" for number in range(2000)}})
    assert run("bash", "-c", f"set -o pipefail; gitwal {command} | head -c 1 >/dev/null", cwd=repo.path).stderr == ""


def test_options_live_in_git_config_and_a_trace_tells_so(tmp_path, s3, monkeypatch):
    tip = Team(tmp_path, f"{s3.url}/app").founder().id()
    run("git", "config", "--global", "gitwal.s3://test.endpoint", "http://127.0.0.1:9")
    run("git", "config", "--global", f"gitwal.{s3.url}/.endpoint", s3.server.environment()["AWS_ENDPOINT_URL"])
    run("git", "config", "--global", f"gitwal.{s3.url}/ap.endpoint", "http://127.0.0.1:9")
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:9")

    traces = [
        run("git", "clone", f"gitwal::{s3.url}/app", env={"GITWAL_TRACE": "1"}),
        gitwal("status", "-v", cwd="app"),
    ]

    assert Repo("app").id() == tip
    for said in (trace.stderr for trace in traces):
        assert "endpoint is set in git config" in said and "credentials: from the environment" in said
        assert "read state.yaml" in said and not any(key in said for key in s3.server.KEYS)
