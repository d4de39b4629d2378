"""What must hold on Linux, macOS and Windows alike."""

import hashlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import packchain
from packchain.git.folders import temporary_folder
from packchain.stores.backends.cloud.settings import read_ini
from packchain.stores.backends.cloud.tokens import token_from_cli
from packchain.stores.backends.cloud.watchdog import watch
from packchain.stores.location import parse_url
from tests.support.keys import read_key

EVERY_BYTE = bytes(range(256)) + b"\r\n\n\x1a"
# The URL of a bucket and its variables, where someone has started a server.
BUCKET = json.loads(os.environ.get("PORTABLE_BUCKET", "null"))


def run(*command, cwd=None, input=b""):
    result = subprocess.run(list(map(str, command)), cwd=cwd, input=input, capture_output=True, check=False)
    assert not result.returncode and b"Traceback" not in result.stderr, result.stderr.decode(errors="replace")
    return result.stdout


def commit(folder, content):
    (folder / "é.bin").write_bytes(content)
    run("git", "add", ".", cwd=folder)
    run("git", "commit", "-qm", "change", cwd=folder)


@pytest.mark.parametrize("store", ["directory", *["bucket"] * bool(BUCKET)])
def test_a_working_week(store, home, monkeypatch):
    address, variables = BUCKET if store == "bucket" else (str(home / "the remöte"), {})
    packchain.keygen(home / "key")
    (home / "key").write_text((home / "key").read_text(), "utf-16")  # As PowerShell saves it.
    for name, value in {**variables, "GITWAL_KEY_FILE": str(home / "key")}.items():
        monkeypatch.setenv(name, value)
    url, work, full, shallow, partial = (
        f"gitwal::{address}",
        *(home / name for name in ("wörk 1", "full", "shallow", "partial")),
    )
    run("git", "init", "-q", work)
    commit(work, b"first")
    run("git", "push", "-q", url, "main", cwd=work)
    run("git", "clone", "-q", url, full)
    commit(work, EVERY_BYTE)
    run("git", "push", "-q", url, "main", cwd=work)
    run("git", "fetch", "-q", cwd=full)
    run("gitwal", "compact", "--force", url)
    assert json.loads(run("gitwal", "gc", "--grace-hours=0", "--json", url))[0]["swept"]["objects"]
    run("git", "clone", "-q", "--depth=1", url, shallow)
    run("git", "clone", "-q", "--filter=blob:none", url, partial)

    assert run("git", "show", "origin/main:é.bin", cwd=full) == run("gitwal", "cat", url, "main:é.bin") == EVERY_BYTE
    assert (shallow / "é.bin").read_bytes() == (partial / "é.bin").read_bytes() == EVERY_BYTE
    assert (shallow / ".git/shallow").read_bytes() == run("git", "rev-parse", "HEAD", cwd=work)
    run("git", "fetch", "-q", "--unshallow", cwd=shallow)
    assert run("git", "show", "HEAD~1:é.bin", cwd=shallow) == b"first"
    assert run("gitwal", "ls", url).endswith("\té.bin\n".encode())
    assert b"is healthy" in run("gitwal", "doctor", "--full", url) and packchain.status(url).settings.encrypted
    assert not list(home.rglob("tmp_gitwal-*"))


def test_personal_keys(home, monkeypatch):
    url, work = f"gitwal::{home / 'remote'}", home / "work"
    packchain.keygen(home / "first", personal=True)
    public_key = run("gitwal", "keygen", "--personal", home / "second").splitlines()[-1].decode()
    monkeypatch.setenv("GITWAL_KEY_FILE", str(home / "first"))
    run("git", "init", "-q", work)
    commit(work, EVERY_BYTE)
    run("git", "push", "-q", url, "main", cwd=work)
    founder = packchain.key_list(url).members[0].name
    run("gitwal", "key", "add", url, "second", public_key)
    run("gitwal", "key", "remove", url, founder)

    monkeypatch.delenv("GITWAL_KEY_FILE")
    (home / "second").write_text((home / "second").read_text(), "utf-16")  # As PowerShell saves it.
    run("git", "config", "--global", f"gitwal.{home}.keyFile", home / "second")
    run("git", "clone", "-q", url, home / "clone")

    assert (home / "clone/é.bin").read_bytes() == EVERY_BYTE


def test_a_clone_notices_a_rollback_again_and_again(home):
    """Its memory is a file that is replaced at each change."""
    run("git", "init", "-q", "clone")
    packchain.init(home / "remote")
    listing = ["git", "-C", "clone", "ls-remote", f"gitwal::{home}/remote"]
    run(*listing)
    earlier = (home / "remote/state.yaml").read_bytes()
    packchain.quota(home / "remote", 1000)
    run(*listing)
    (home / "remote/state.yaml").write_bytes(earlier)
    assert b"rolled back" in subprocess.run(listing, capture_output=True, check=True).stderr


def test_paths_as_people_type_them(home):
    folder = home.resolve() / "a b" / "é"
    spellings = [str(folder), folder.as_posix(), folder.as_uri(), os.path.join("a b", "é")]
    if folder.drive:
        spellings.append(f"/{folder.drive[0].lower()}{folder.as_posix()[2:]}")
    assert {parse_url(f"gitwal::{path}").path for path in spellings} == {str(folder)}

    deep = folder.joinpath(*["long" * 25] * 3)
    packchain.init(deep)
    assert packchain.quota(deep, 1000).quota == 1000 and packchain.doctor(deep).healthy


def test_a_swap_waits_for_whoever_holds_the_state_open(home):
    packchain.init(home / "remote")
    with open(home / "remote/state.yaml", "rb") as held:
        threading.Timer(0.5, held.close).start()
        packchain.quota(home / "remote", 1000)
    assert packchain.quota(home / "remote").quota == 1000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_keys_and_credentials_as_windows_saves_them(encoding, home):
    packchain.keygen(home / "key")
    (home / "saved").write_text((home / "key").read_text(), encoding, newline="\r\n")
    (home / "credentials").write_text("# Zoë's\n[default]\nkey = value\n", encoding, newline="\r\n")
    assert read_key(str(home / "saved")) == read_key(str(home / "key"))
    assert read_ini(str(home / "credentials")) == {"default": {"key": "value"}}


def test_a_cloud_s_command_may_be_a_batch_file(home, monkeypatch):
    (home / "az.cmd").write_text("@echo token\n")
    (home / "az").write_text("#!/bin/sh\necho token\n")
    (home / "az").chmod(0o755)
    monkeypatch.setenv("PATH", f"{home}{os.pathsep}{os.environ['PATH']}")
    assert token_from_cli(["az"], "az login").value == "token"


def test_a_slow_request_is_not_aborted_where_no_bytes_can_be_counted(monkeypatch):
    monkeypatch.setattr("packchain.stores.backends.cloud.watchdog._COUNTERS", {})
    assert watch(lambda: time.sleep(0.3) or "done", stall_seconds=0.005) == "done"


def test_ctrl_c_leaves_no_litter_and_a_killed_run_s_is_cleared(home):
    script = """
import os, signal, sys, time
from gitwal_helper.lifecycle import run_and_exit
from packchain.git.folders import temporary_folder
from packchain.tasks import Task

def work():
    with temporary_folder() as folder:
        os.close(os.open(os.path.join(folder, "pack"), os.O_CREAT, 0o444))
        Task(signal.raise_signal, signal.SIGINT) if sys.argv[1] == "interrupt" else os._exit(0)
        while True:
            time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
run_and_exit(work)
"""
    assert subprocess.run([sys.executable, "-c", script, "interrupt"], check=False).returncode == 128 + signal.SIGINT
    assert not os.listdir(home / "tmp")
    run(sys.executable, "-c", script, "kill")
    assert os.listdir(home / "tmp")
    with temporary_folder(str(home / "tmp")) as folder, temporary_folder(str(home / "tmp")) as other:
        assert set((home / "tmp").iterdir()) == {Path(folder), Path(other)}


def test_the_lfs_agent_and_the_proxy(home, monkeypatch):
    url, oid = f"gitwal::{home}/remote", hashlib.sha256(EVERY_BYTE).hexdigest()
    run("git", "init", "-q", "clone")
    (home / "file").write_bytes(EVERY_BYTE)
    for event in ("upload", "download"):
        messages = [
            {"event": "init", "operation": event, "remote": url},
            {"event": event, "oid": oid, "size": len(EVERY_BYTE), "path": str(home / "file")},
            {"event": "terminate"},
        ]
        lines = "".join(json.dumps(message, separators=(",", ":")) + "\n" for message in messages)
        answer = json.loads(run("git-lfs-gitwal", cwd="clone", input=lines.encode()).splitlines()[-1])
    assert Path(answer["path"]).read_bytes() == EVERY_BYTE

    monkeypatch.setenv("GIT_PROXY_HELPER", "gitwal")
    monkeypatch.setenv("GIT_PROXY_LOG", str(home / "log"))
    run("git", "ls-remote", f"proxy::{home}/remote")
    assert b"check-connectivity\n" in (home / "log").read_bytes()
