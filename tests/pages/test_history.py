"""History, commits and activity."""

import os
import re
import shutil

import pytest

import packchain
from packchain.gateway.exchange import HttpError
from packchain.git.repository import Repository
from packchain.pages import limits
from packchain.pages.mirror_git import run_git
from tests.pages.samples import HOSTILE
from tests.support.gateway import Gateway
from tests.support.git import noise, run
from tests.support.pages import get, get_once


def listed_commits(page):
    ids = [link.rpartition("/")[2] for link in page.links if "/-/commit/" in link]
    return list(dict.fromkeys(ids))


def test_history_is_paged_and_can_be_of_one_path(remote):
    stream = "".join(
        f"commit refs/heads/main\ncommitter A <a@b> {1_000_000 + number} +0000\ndata 1\nm\n"
        f"M 644 inline {'rare' if number % 20 == 0 else 'often'}\ndata <<E\n{number}\nE\n"
        for number in range(limits.COMMITS_PER_PAGE + 5)
    )
    remote.git("fast-import", "--quiet", input=stream)
    remote.push("main")
    first = remote.get("-/commits/main")
    second = remote.get("-/commits/main?page=2")
    assert listed_commits(first) + listed_commits(second) == remote.git("rev-list", "main").split()
    assert "?page=2" in first.links and "?page=3" not in second.links
    assert listed_commits(remote.get("-/commits/main/rare")) == remote.git("rev-list", "main", "--", "rare").split()
    assert "No commit has changed this path" in remote.get("-/commits/main/*").text


def test_a_commit_shows_its_message_and_its_diff_as_text(site):
    page = site.get(f"/app/-/commit/{site.repo.id()[:8]}")
    assert f"Body {HOSTILE} \\x1b[31m \\xe2\\x80\\xae" in page.text
    assert "Eve \" onload='x' &amp" in page.text
    assert "src/main.py +4 \N{MINUS SIGN}2 View @@ -1,2 +1,4 @@ 1 def old(): 2 pass 1 def new():" in page.text
    assert "before.txt → after.txt renamed" in page.text
    assert "vendor added submodule" in page.text
    assert "odd/line\\x0abreak added +1 View @@ -0,0 +1 @@ 1 number 3" in page.text
    assert f"/app/-/blob/{site.repo.id('HEAD~1')}/gone.txt" in page.links
    assert "3 files changed +23" in site.get("/app/-/commit/main~1").text


def test_the_raw_diff_applies(site, tmp_path):
    run("git", "clone", "-q", "--no-checkout", site.repo.path, tmp_path)
    (tmp_path / "patch").write_bytes(site.get(f"/app/-/commit/{site.repo.id()}.diff").body)
    run("git", "read-tree", site.repo.id("HEAD~1"), cwd=tmp_path)
    run("git", "apply", "--cached", "patch", cwd=tmp_path)
    assert run("git", "write-tree", cwd=tmp_path).stdout.strip() == site.repo.id("HEAD^{tree}")


def test_merges_changes_of_type_and_old_encodings(remote):
    remote.commit({"a": "file\n", "z": "one\n"})
    remote.git("checkout", "-qb", "side")
    (remote.path / "a").unlink()
    (remote.path / "a").symlink_to("z")
    remote.commit({"z": "diff --git a/x b/x\n"})
    remote.git("checkout", "-q", "main")
    remote.git("merge", "-q", "--no-ff", "side")
    remote.git("-c", "i18n.commitEncoding=ISO-8859-1", "commit", "-q", "--amend", "-F-", input="Caf\udce9")
    remote.push()
    page = remote.get("-/commit/main")
    assert "Café" in page.text and "against the first parent" in page.text
    assert "a type changed" in page.text
    assert "z +1 \N{MINUS SIGN}1 View @@ -1 +1 @@ 1 one 1 diff --git a/x b/x" in page.text
    assert "Café merge" in remote.get("-/commits/main").text


def test_a_commit_with_broken_fields_is_still_shown(remote):
    remote.commit()
    text = f"tree {remote.id('HEAD^{tree}')}\nauthor <> x\ncommitter A <a> {10**15} +0000\nencoding rot13\n\n"
    id = remote.git("hash-object", "-w", "--literally", "-t", "commit", "--stdin", input=text)
    remote.push(f"{id}:refs/heads/main")
    for path in ("", "-/commits/main", f"-/commit/{id}", "-/refs"):
        assert "(no message)" in remote.get(path).text


def test_only_history_needs_the_mirror_and_it_says_so_meanwhile(site, tmp_path):
    """The gateway's git is made to wait at the step that fills the mirror."""
    gate = tmp_path / "gate"
    git = tmp_path / "bin/git"
    git.parent.mkdir()
    git.write_text(
        f'#!/bin/sh\ncase "$*" in *index-pack*) until [ -e {gate} ]; do sleep 0.05; done;; esac\n'
        f'exec {shutil.which("git")} "$@"\n'
    )
    git.chmod(0o755)
    with Gateway(site.place, tmp_path, env={"PATH": f"{git.parent}:{os.environ['PATH']}"}) as gateway:
        try:
            history = get_once(gateway.port, "/app/-/commits/main")
            assert (history.status, history.headers["Refresh"]) == (202, "2")
            assert "The mirror is being built" in history.text
            commit = get_once(gateway.port, "/app/-/commit/main")
            assert "The mirror is being built" in commit.text and HOSTILE in commit.text
            for path in ("", "-/blob/main/README.md", "-/raw/main/README.md", "-/refs", "-/activity"):
                assert get_once(gateway.port, f"/app/{path}").status == 200
        finally:
            gate.touch()
        assert len(listed_commits(get(gateway.port, "/app/-/commits/main"))) == 2


def test_a_git_that_never_ends_is_stopped(monkeypatch):
    monkeypatch.setattr(limits, "GIT_SECONDS", 0.1)
    with Repository.scratch("sha1") as mirror, pytest.raises(HttpError, match="look at it in a clone"):
        run_git(mirror, ["cat-file", "--batch"], 100)


def test_activity_shows_what_was_forced_and_its_command_restores_it(remote):
    branch = "it's-$(x)-caf\udce9"
    first = remote.commit_and_push()
    second = remote.commit()
    remote.push("main", f"main:refs/heads/{branch}", "main:refs/heads/a;b")
    remote.push("-o", HOSTILE, f"+{first}:refs/heads/main", f":refs/heads/{branch}", ":refs/heads/a;b")

    page = remote.get("-/activity")
    assert "Test <test@example.invalid> pushed" in page.text
    assert f"forced main {second[:10]} → {first[:10]} {second[:10]} can be restored:" in page.text
    assert HOSTILE in page.text
    assert "1 file changed" in remote.get(f"-/commit/{second}").text

    restores = [command for command in page.commands if command.startswith("gitwal restore")]
    run("bash", "-ec", "\n".join(restores))
    with packchain.open_remote(remote.folder) as restored:
        assert restored.refs == {f"refs/heads/{name}": second for name in ("main", branch, "a;b")}
    assert f"The ref is back at {second[:10]}" in remote.get("-/activity").text
    assert listed_commits(remote.get("-/commits/main")) == [second, first]


def test_what_gc_has_removed_is_gone_from_every_page(remote):
    first = remote.commit_and_push()
    secret = remote.commit_and_push({"secret": "hunter2\n"})
    assert "hunter2" in remote.get(f"-/commit/{secret}").text
    remote.push(f"+{first}:refs/heads/main")
    packchain.purge(remote.folder, [secret])

    page = remote.get("-/activity")
    assert f"{secret[:10]} is no longer stored, and cannot be restored" in page.text
    assert not any("restore" in command for command in page.commands)
    for path in (f"commit/{secret}", f"commit/{secret}.diff", f"commits/{secret}", f"raw/{secret}/secret"):
        assert remote.get(f"-/{path}").status == 404


def test_the_chart_and_the_upkeep_agree_with_status(remote):
    remote.commit_and_push({"a": noise(30_000)})
    assert "Nothing is due" in remote.get("-/activity").text
    other = remote.folder.with_name(f"{remote.folder.name}-other")
    remote.commit({"b": noise(10_000, seed=1)})
    remote.git("push", "-q", f"gitwal::{other}", "main")
    shutil.copytree(other / "objects", remote.folder / "objects", dirs_exist_ok=True)

    status = packchain.status(remote.folder)
    page = remote.get("-/activity")
    live, later = (float(width.rstrip("%")) for width in page.values("rect", "width"))
    assert live == round(100 * status.garbage.live.bytes / status.stored.bytes, 2)
    assert later == round(100 * status.garbage.marked.bytes / status.stored.bytes, 2)
    assert re.search(r"Live [\d.]+ KiB Reclaimable later [\d.]+ KiB Reclaimable now 0 B", page.text)
    assert page.commands == [f"gitwal gc {remote.folder}"]
