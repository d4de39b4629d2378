"""`gitwal browse`, and the pages in a real browser."""

import os
import re
import shutil
import stat
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import packchain
from tests.support.git import Repo, complaint, gitwal, run
from tests.support.pages import browsing, get
from tests.support.services import eventually

CHROMIUM_FLAGS = """
    --headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update
    --disable-sync --enable-logging=stderr --dump-dom
"""


def record_browser(folder, monkeypatch):
    """Make the user's browser a script that writes its argument to the file that is returned."""
    script = folder / "browser"
    script.write_text(f'#!/bin/sh\necho "$@" >{folder}/new && mv {folder}/new {folder}/opened\n')
    script.chmod(0o755)
    monkeypatch.setenv("BROWSER", str(script))
    return folder / "opened"


def test_it_shows_the_clones_remote_only_to_who_has_the_address(team, tmp_path, monkeypatch):
    opened = record_browser(tmp_path, monkeypatch)
    repo = team.founder(files={"a": "one\n"})
    packchain.init(team.folder / "nested")
    with browsing("--no-open", cwd=repo.path) as running:
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[0-9a-f]{32}/", running.url)
        page = running.get()
        assert page.commands == [f"git clone {team.url}"]
        assert all(link.startswith((running.root, "#")) for link in page.links + page.values("link", "href"))
        assert "Set-Cookie" not in page.headers
        assert "1 file changed" in running.get("-/commit/main").text

        wrong = f"/{'0' * 32}/"
        for path in ("/", "/-/raw/main/a", "/healthz", f"{wrong}-/raw/main/a", f"{running.root[:-2]}/", "/%ff/"):
            reply = get(running.port, path)
            assert reply.status == 404 and running.root.encode() not in reply.body
        for path in ("nested/", "nested/-/refs", "info/refs?service=git-upload-pack"):
            assert running.get(path).status == 404
        assert running.get(headers={"Host": "example.invalid"}).status == 403

        shutil.rmtree(team.folder / "objects")
        (team.folder / "state.yaml").write_text("garbled: [")
        assert "gitwal doctor --repair" in running.get().text
    assert "state.yaml" in running.errors and running.root.strip("/") not in running.errors
    assert not opened.exists()


def test_it_fails_at_once_where_there_is_no_remote(tmp_path):
    result = gitwal("browse", "--no-open", tmp_path / "nothing", check=False)
    assert "no gitwal remote" in complaint(result)
    assert result.stdout == ""


def test_the_secret_is_handed_over_in_a_private_file_and_chromium_runs_nothing(site, tmp_path, monkeypatch):
    opened = record_browser(tmp_path, monkeypatch)

    def chromium(url):
        flags = CHROMIUM_FLAGS.split()
        flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        if os.geteuid() == 0:
            flags.append("--no-sandbox")
        return run("chromium", *flags, f"--user-data-dir={tmp_path / 'profile'}", url)

    with browsing(site.place / "app") as running:
        eventually(opened.exists)
        argument = opened.read_text().strip()
        file = Path(unquote(urlsplit(argument).path))
        assert running.root.strip("/") not in argument
        assert (stat.S_IMODE(file.stat().st_mode), stat.S_IMODE(file.parent.stat().st_mode)) == (0o600, 0o700)

        # Chromium may dump a page that is just being replaced, so the test itself follows the file's address.
        assert f'<meta http-equiv="refresh" content="0; url={running.url}">' in file.read_text()
        front = chromium(running.url)
        assert "<title>app</title>" in front.stdout and "&lt;script&gt;" in front.stdout
        assert "Content Security Policy" not in front.stderr  # The page itself keeps to its policy.
        raw = chromium(f"{running.url}-/raw/main/page.html")
        assert "&lt;script&gt;" in raw.stdout and "<title>" not in raw.stdout
    assert not file.exists()


def test_a_gateway_that_serves_only_git_loads_nothing_for_pages(tmp_path):
    Repo.init(tmp_path / "work", origin=f"gitwal::{tmp_path}/app").commit_and_push()
    script = f"""
import sys, packchain
application = packchain.wsgi_application({str(tmp_path)!r})
def ask(path, query=""):
    request = dict(REQUEST_METHOD="GET", PATH_INFO=path, QUERY_STRING=query, REMOTE_ADDR="127.0.0.1")
    list(application(request, lambda status, headers: print(status)))
ask("/app/info/refs", "service=git-upload-pack")
print([name for name in ("jinja2", "markdown_it", "pygments", "packchain.pages.page") if name in sys.modules])
sys.modules["jinja2"] = None  # As if it were not installed.
ask("/app/")
ask("/missing/")
"""
    assert run(sys.executable, "-c", script).stdout.splitlines() == [
        "200 OK",
        "[]",
        "501 Not Implemented",
        "404 Not Found",
    ]
