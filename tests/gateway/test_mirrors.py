"""What large remotes need: no mirror for a listing, patience while one is built, and no needless download."""

import gzip
import http.client
import os
import shutil
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace
from wsgiref.simple_server import make_server

import pytest
from dulwich.protocol import pkt_line

import packchain
from tests.support.faulty_relay import error_reply
from tests.support.gateway import Gateway, bearer
from tests.support.git import Repo, noise, run
from tests.support.services import eventually
from tests.support.team import Team


@pytest.fixture
def mirrors(tmp_path):
    (tmp_path / "mirrors").mkdir()
    return tmp_path / "mirrors"


def packs_in(mirrors):
    return sorted(mirrors.glob("*/objects/pack/*.pack"))


def before_each_object(relay, action):
    """Call `action` before the store serves an object. What it returns, if anything, is the store's answer."""
    relay.rewrite = lambda request: request if "state.yaml" in request.path else action() or request


def test_a_listing_reads_only_the_state(tmp_path, gcs):
    relay = gcs.relay()
    team = Team(tmp_path, f"{gcs.url}/remote")
    repo = team.founder()
    repo.git("tag", "-a", "-m", "one", "v1")
    repo.push("v1")
    expected = sorted(run("git", "ls-remote", "--symref", team.url).stdout.splitlines())
    with Gateway(gcs.url, tmp_path, users=tmp_path / "users") as gateway:
        relay.requests.clear()
        for version in (0, 2):
            listing = run("git", "-c", f"protocol.version={version}", "ls-remote", "--symref", gateway.url()).stdout
            assert sorted(listing.splitlines()) == expected and "refs/tags/v1^{}" in listing
        assert "up-to-date" in repo.run("push", gateway.url(), "main").stderr
    assert all("state.yaml" in request.path for request in relay.requests)


def test_the_tags_of_bundles_are_listed_peeled(team, tmp_path):
    packchain.init(f"{team.url}?engine=bundle")
    repo = team.founder()
    repo.git("tag", "-a", "-m", "one", "v1")
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        assert "does not support --atomic" in repo.attempt("push", "--atomic", gateway.url(), "v1").stderr
        repo.git("push", gateway.url(), "v1")
        for version in (0, 2):
            listing = run("git", "-c", f"protocol.version={version}", "ls-remote", gateway.url()).stdout
            assert f"{repo.id()}\trefs/tags/v1^{{}}" in listing


def test_the_reply_is_never_silent_while_the_mirror_is_built(tmp_path, gcs):
    relay = gcs.relay()
    tip = Team(tmp_path, f"{gcs.url}/remote").founder().id()
    released = threading.Event()
    before_each_object(relay, lambda: released.wait(60) and None)
    want = pkt_line(f"want {tip} side-band-64k\n".encode())
    clone = want + b"0000" + pkt_line(b"done\n")
    shallow = want + pkt_line(b"deepen 1\n") + b"0000" + pkt_line(b"done\n")
    deletion = pkt_line(f"{tip} {'0' * 40} refs/heads/main\0report-status side-band-64k".encode()) + b"0000"

    with Gateway(gcs.url, tmp_path, users=tmp_path / "users") as gateway:

        def begin(service, body, **headers):
            connection = http.client.HTTPConnection("127.0.0.1", gateway.port, timeout=30)
            headers["Content-Type"] = f"application/x-git-{service}-request"
            connection.request("POST", f"/remote/git-{service}", body, headers | bearer(gateway.token))
            return connection

        asked = [begin("upload-pack", clone), begin("upload-pack", shallow, **{"Accept-Encoding": "gzip"})]
        asked.append(begin("receive-pack", deletion))
        replies = [connection.getresponse() for connection in asked]
        early = [b"".join(reply.read1() for _ in range(3)) for reply in replies]
        released.set()
        cloned, cut, pushed = (start + reply.read() for start, reply in zip(early, replies, strict=True))

    assert cloned.startswith(b"0008NAK\n") and cloned.count(b"NAK") == 1 and b"PACK" in cloned
    assert b"PACK" in gzip.decompress(cut)
    assert b"ng refs/heads/main" in pushed


def test_real_clients_understand_a_reply_that_was_kept_alive(tmp_path, gcs):
    relay = gcs.relay()
    team = Team(tmp_path, f"{gcs.url}/remote")
    repo = team.founder(pushes=2)
    behind = team.clone()
    tip = repo.commit_and_push()
    released = threading.Event()
    before_each_object(relay, lambda: released.wait(60) and None)

    with Gateway(gcs.url, tmp_path) as gateway, ThreadPoolExecutor(8) as pool:
        url = gateway.url()
        ways = [(f"-cprotocol.version={version}", *cut) for version in (0, 2) for cut in ([], ["--depth=1"])]
        clones = [pool.submit(Repo.clone, url, tmp_path / f"by{number}", *way) for number, way in enumerate(ways)]
        fetching = pool.submit(behind.git, "pull", url, "main")
        script = "import sys, pygit2; pygit2.clone_repository(*sys.argv[1:])"
        by_libgit2 = pool.submit(run, sys.executable, "-c", script, url, tmp_path / "libgit2")
        eventually(lambda: gateway.log().count("info/refs") == 6)
        time.sleep(2.5)  # So that the replies begin before the store answers.
        released.set()
        fetching.result(), by_libgit2.result()
        assert {clone.result().id() for clone in clones} | {behind.id(), Repo(tmp_path / "libgit2").id()} == {tip}
    assert "failed" not in gateway.log()


def test_a_store_that_fails_late_is_an_error_and_a_quiet_log_names_it(tmp_path, gcs):
    relay = gcs.relay()
    Team(tmp_path, f"{gcs.url}/remote").founder(pushes=2)
    before_each_object(relay, lambda: time.sleep(1.5) or error_reply(403, "AccessDenied"))
    with Gateway(gcs.url, tmp_path, "--quiet") as gateway:
        for options in ([], ["--depth=1"]):
            assert "its log says why" in run("git", "clone", *options, gateway.url(), check=False).stderr
    assert [gcs.url in line for line in gateway.log().splitlines()] == [True, True]


def test_a_damaged_mirror_is_rebuilt_for_the_next_request(team, tmp_path, mirrors):
    repo = team.founder(files={"file": noise(100_000)})

    def overwrite(pack):
        before = pack.stat()
        pack.chmod(0o644)
        with open(pack, "r+b") as file:
            file.seek(50_000)
            file.write(b"rot")
        os.utime(pack, ns=(before.st_atime_ns, before.st_mtime_ns))

    damages = (
        overwrite,
        lambda pack: pack.unlink(),
        lambda pack: pack.with_suffix(".idx").unlink(),
        lambda pack: (pack.parents[2] / "HEAD").unlink(),
        lambda pack: (pack.parents[2] / "refs").rmdir(),
        lambda pack: shutil.rmtree(pack.parents[2]),
    )
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users", env={"TMPDIR": mirrors}) as gateway:
        for number, damage in enumerate(damages):
            assert Repo.clone(gateway.url(), tmp_path / f"by{number}").id() == repo.id()
            eventually(lambda: len(packs_in(mirrors)) == 1)
            damage(packs_in(mirrors)[0])
        repo.commit()
        repo.git("push", gateway.url(), "main")


def test_a_mirror_above_the_disk_limit_is_downloaded_once(tmp_path, mirrors):
    large = Team(tmp_path / "a", tmp_path / "large")
    repo = large.founder(files={"file": noise(400_000)})
    Team(tmp_path / "b", tmp_path / "small").founder()
    with Gateway(tmp_path, tmp_path, "--max-disk=100k", env={"TMPDIR": mirrors}) as gateway:
        Repo.clone(gateway.url("large"), tmp_path / "first")
        (pack,) = packs_in(mirrors)
        Repo.clone(gateway.url("small"), tmp_path / "second")
        repo.commit_and_push()
        large.maintain()  # Nothing was forced or deleted, so the mirror holds nothing that gc has removed.
        assert Repo.clone(gateway.url("large"), tmp_path / "third").id() == repo.id()
        assert pack in packs_in(mirrors)


def test_a_remote_that_is_deleted_is_gone_and_its_twin_takes_the_name(team, tmp_path):
    team.founder()
    with Gateway(tmp_path, tmp_path) as gateway:
        Repo.clone(gateway.url(), tmp_path / "first")
        team.folder.rename(tmp_path / "remote.git")
        assert "not found" in run("git", "ls-remote", gateway.url(), check=False).stderr
        assert Repo.clone(gateway.url(), tmp_path / "second").refs() == Repo(tmp_path / "first").refs()


def test_rot_that_leaves_no_trace_on_a_file_is_found_once_git_fails(team, tmp_path, mirrors, monkeypatch, cleanup):
    """It runs under the standard library's WSGI server, so that the test can hide the change from the gateway."""
    repo = team.founder()
    monkeypatch.setattr("tempfile.tempdir", str(mirrors))
    monkeypatch.setattr("packchain.gateway.mirror._status_of", lambda path: SimpleNamespace(size=1))
    failures = []
    application = cleanup.enter_context(closing(packchain.wsgi_application(tmp_path, log_failure=failures.append)))
    web = cleanup.enter_context(make_server("127.0.0.1", 0, application))
    threading.Thread(target=web.serve_forever, daemon=True).start()
    cleanup.callback(web.shutdown)
    url = f"http://127.0.0.1:{web.server_port}/remote"

    Repo.clone(url, tmp_path / "first")
    (pack,) = packs_in(mirrors)
    pack.chmod(0o644)
    pack.write_bytes(bytes(pack.stat().st_size))
    assert run("git", "clone", url, tmp_path / "second", check=False).returncode
    assert Repo.clone(url, tmp_path / "third").id() == repo.id()
    assert "git upload-pack failed" in failures[0]
