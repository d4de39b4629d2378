"""Git LFS through the gateway."""

import hashlib
import http.client
import json
import shutil
import threading
import time

import pytest

import packchain
from tests.support.faulty_relay import error_reply
from tests.support.gateway import LFS_JSON, Gateway, bearer
from tests.support.git import Repo, gitwal, noise, remote_refs, run
from tests.support.team import Team

ATTRIBUTES = {".gitattributes": "*.bin filter=lfs -text\n"}


@pytest.fixture(autouse=True)
def git_lfs(home):
    run("git", "lfs", "install", "--skip-repo")


def described(content):
    return {"oid": hashlib.sha256(content).hexdigest(), "size": len(content)}


def path_of(content, name="remote"):
    return f"/{name}/info/lfs/objects/{described(content)['oid']}"


def test_a_push_of_100_files_costs_at_most_three_requests_a_file(tmp_path, gcs):
    relay = gcs.relay()
    packchain.init(f"{gcs.url}/remote")
    files = {f"{number}.bin": noise(10_000, number) for number in range(100)}
    with Gateway(gcs.url, tmp_path, users=tmp_path / "users") as gateway:
        repo = Repo.init(tmp_path / "work", origin=gateway.url())
        repo.commit(ATTRIBUTES | files)
        relay.requests.clear()
        said = repo.push().stderr
        assert len(relay.requests) <= 300 and "not on the remote" not in said
        stored = gateway.batch("download", [described(content) for content in files.values()])
        assert len(stored) == 100 and all("actions" in item for item in stored)


@pytest.mark.parametrize("engine", ["packchain", "bundle"])
def test_ranges(engine, team, tmp_path):
    packchain.init(f"{team.url}?engine={engine}")
    content = noise((8 << 20) + 1000)
    size = len(content)
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:

        def get(asked, **headers):
            return gateway.ask("GET", path_of(content), {"Range": f"bytes={asked}", **headers})

        assert gateway.ask("PUT", path_of(content), body=content).status == 200
        ranges = {"0-": (0, size), "5-9": (5, 10), "-7": (size - 7, size), "4000000-9999999": (4_000_000, size)}
        for asked, (start, stop) in ranges.items():
            reply = get(asked)
            assert (reply.status, reply.getheader("Content-Range")) == (206, f"bytes {start}-{stop - 1}/{size}")
            assert reply.data == content[start:stop]
        assert (get(f"{size}-").status, get(f"{size}-").getheader("Content-Range")) == (416, f"bytes */{size}")
        assert get("1-2,5-6").data == get("1-2", **{"If-Range": '"other"'}).data == content

        if engine == "packchain":  # The chunks before a range are not read.
            for chunk in team.of_kind("chunk"):
                chunk.unlink()
            assert get("-7").data == content[-7:]


def test_each_object_of_a_batch_has_its_own_error_and_links_follow_the_proxy(team, tmp_path):
    packchain.init(team.url)
    good = described(b"good")
    bad = [{"oid": "../x", "size": 1}, {"oid": "a" * 64, "size": -1}, {"oid": "b" * 64, "size": 6 << 30}, None]
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        first, *others = gateway.batch("upload", [good, *bad])
        assert "upload" in first["actions"] and [item["error"]["code"] for item in others] == [422] * 4
        assert gateway.batch("download", [good])[0]["error"]["code"] == 404

        for headers in (
            {"Host": "git.example", "X-Forwarded-Proto": "https", "X-Forwarded-Prefix": "/git/"},
            {"Forwarded": 'proto=https;host="git.example", host=inner', "X-Forwarded-Prefix": "/git"},
        ):
            (answer,) = gateway.batch("upload", [good], headers=headers)
            assert answer["actions"]["upload"]["href"] == f"https://git.example/git{path_of(b'good')}"

    with Gateway(tmp_path, tmp_path, "--public-url=https://a.example/b/", users=tmp_path / "users") as gateway:
        (answer,) = gateway.batch("upload", [good], headers={"X-Forwarded-Prefix": "/git"})
        assert answer["actions"]["upload"]["href"] == f"https://a.example/b{path_of(b'good')}"
        repo = Repo.init(tmp_path / "work", origin=gateway.url())
        repo.commit({"a.bin": "1"})
        assert "no locks here" in repo.attempt("lfs", "lock", "a.bin").stderr


def test_files_never_land_in_a_twin(tmp_path):
    for name in ("app", "app.git"):
        packchain.init(tmp_path / name)
    limited = packchain.token(tmp_path / "users", "ci", write=True, remotes=["app"])
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        repo = Repo.init(tmp_path / "work", origin=gateway.url("app"))
        repo.commit(ATTRIBUTES | {"a.bin": "first"})
        assert "/app.git.git/info/lfs for the second" in repo.attempt("push", "origin", "main").stderr
        assert remote_refs(gateway.url("app")) == {}

        repo.git("push", gateway.url("app", f"ci:{limited}"), "main")
        repo.commit({"a.bin": "second"})
        repo.git("-c", f"lfs.url={gateway.url('app')}/info/lfs", "push", "origin", "main")
        assert Team(tmp_path, tmp_path / "app.git").state().lfs is None
        assert (Repo.clone(gateway.url("app"), tmp_path / "clone").path / "a.bin").read_text() == "second"

        repo.commit({"a.bin": "third"})
        repo.git("-c", f"lfs.url={gateway.url('app.git.git')}/info/lfs", "push", gateway.url("app.git"), "main")
        assert gitwal("cat", tmp_path / "app.git", "main:a.bin").stdout == "third"
        assert "error" in gateway.batch("download", [described(b"third")], "app")[0]


def test_an_upload_is_kept_alive_and_only_verify_acknowledges_it(tmp_path, gcs):
    relay = gcs.relay()
    packchain.init(f"{gcs.url}/remote")
    with Gateway(gcs.url, tmp_path, users=tmp_path / "users") as gateway:

        def begin_upload(content, answer):
            """Hold the store's writes until the gateway has spoken twice, and then answer them so."""
            released = threading.Event()
            relay.rewrite = lambda asked: asked if asked.method == "GET" else released.wait(60) and (answer or asked)
            connection = http.client.HTTPConnection("127.0.0.1", gateway.port, timeout=30)
            connection.request("PUT", path_of(content), content, bearer(gateway.token) | {"User-Agent": "git-lfs/3"})
            reply = connection.getresponse()
            assert (reply.status, reply.read(2)) == (200, b"  ")
            assert verify(content) == 404
            released.set()
            return reply

        def verify(content):
            return gateway.ask("POST", f"{path_of(content)}/verify", LFS_JSON, b"{}").status

        assert json.loads(begin_upload(b"stored", None).read()) == {}
        assert verify(b"stored") == 200
        with pytest.raises(http.client.IncompleteRead):
            begin_upload(b"lost", error_reply(403, "AccessDenied")).read()
        assert verify(b"lost") == 503
        assert gateway.ask("PUT", path_of(b"lost"), body=b"lost").status == 503


def test_git_lfs_fails_the_push_if_a_slow_store_refuses_the_file(tmp_path, gcs):
    relay = gcs.relay()
    packchain.init(f"{gcs.url}/remote")
    with Gateway(gcs.url, tmp_path, users=tmp_path / "users") as gateway:
        repo = Repo.init(tmp_path / "work", origin=gateway.url())
        repo.commit(ATTRIBUTES | {"a.bin": "content"})

        def slowly(answer):
            def swap(asked):
                if asked.method == "GET" or "state.yaml" not in asked.path:
                    return asked
                time.sleep(1.5)
                return answer or asked

            relay.rewrite = swap

        slowly(error_reply(403, "AccessDenied"))
        assert repo.attempt("-c", "lfs.transfer.maxretries=1", "push", "origin", "main").returncode
        assert "git-receive-pack" not in gateway.log()
        slowly(None)
        repo.push()
    assert gitwal("cat", f"{gcs.url}/remote", "main:a.bin").stdout == "content"


def test_a_project_with_its_own_lfs_server_draws_no_warning(team, tmp_path):
    repo = team.founder()
    repo.commit(ATTRIBUTES | {"a.bin": "content", ".lfsconfig": "[lfs]\nurl = http://127.0.0.1:9/lfs\n"})
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        assert "LFS file" not in repo.run("push", "--no-verify", gateway.url(), "main").stderr


def test_the_warning_of_a_missing_file_speaks_of_no_clone(team, tmp_path):
    repo = team.founder()
    repo.commit(ATTRIBUTES | {"a.bin": "content"})
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        said = repo.run("push", "--no-verify", gateway.url(), "main").stderr
    assert f"the LFS file {hashlib.sha256(b'content').hexdigest()} is not on the remote; run" in said


@pytest.mark.parametrize(("before", "after"), [("bundle", "packchain"), ("packchain", "bundle")])
def test_a_copy_in_the_other_engine_can_take_a_remotes_place(tmp_path, before, after):
    folder = tmp_path / "remote"
    gitwal("init", f"{folder}?engine={before}")
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        repo = Repo.init(tmp_path / "work", origin=gateway.url())
        repo.commit(ATTRIBUTES | {"a.bin": "old"})
        repo.push("main")
        gitwal("copy", folder, f"{tmp_path / 'copy'}?engine={after}")
        shutil.rmtree(folder)
        (tmp_path / "copy").rename(folder)

        assert gateway.ask("GET", "/remote/-/raw/main/a.bin").status in (200, 202)
        repo.commit({"b.bin": "new"})
        repo.push("main")
        clone = Repo.clone(gateway.url(), tmp_path / "clone")
    assert [(clone.path / name).read_text() for name in ("a.bin", "b.bin")] == ["old", "new"]
    gitwal("doctor", "--full", folder)
