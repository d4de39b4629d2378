"""What the gateway refuses."""

import gzip
import hashlib
import json
import shutil
import socket
import stat
from http.client import IncompleteRead

import pytest
from dulwich.protocol import pkt_line

import packchain
from packchain.operations.bundles.layout import FORMAT
from tests.support.gateway import LFS_JSON, Gateway, bearer
from tests.support.git import Repo, complaint, gitwal, noise, remote_refs, run
from tests.support.servers import request
from tests.support.services import eventually
from tests.support.team import Team

REFS = "info/refs?service=git-upload-pack"
QUESTION = {"Content-Type": "application/x-git-upload-pack-request"}


def test_without_users_it_only_reads_and_only_for_this_machine(team, tmp_path):
    repo = team.founder()
    assert "--users" in complaint(gitwal("serve", tmp_path, "--listen", "0.0.0.0:0", check=False))
    with Gateway(tmp_path, tmp_path) as gateway:
        assert remote_refs(gateway.url()) == {"refs/heads/main": repo.id()}
        assert "read-only" in repo.attempt("push", gateway.url(), "main:side").stderr
        assert request(gateway.port, "GET", f"/remote/{REFS}", {"Host": "rebound.example"}).status == 403
        for header in ("X-Forwarded-For", "X-Forwarded-Proto", "Forwarded", "Via", "X-Real-IP"):
            assert request(gateway.port, "GET", f"/remote/{REFS}", {"Host": "localhost", header: "x"}).status == 403
        assert request(gateway.port, "GET", "/metrics").status == 403


def test_tokens(team, tmp_path):
    repo, users = team.founder(), tmp_path / "users"
    token = gitwal("token", "--users", users, "reader").stdout.strip()
    assert token not in users.read_text() and stat.S_IMODE(users.stat().st_mode) == 0o600
    with Gateway(tmp_path, tmp_path, users=users) as gateway:

        def status(login):
            return run("git", "ls-remote", gateway.url(login=login), check=False).returncode

        assert request(gateway.port, "GET", f"/remote/{REFS}").status == 401
        assert status("reader:wrong")
        for login in (f"reader:{token}", f"x-access-token:{token}", f"{token}:x-oauth-basic"):
            assert not status(login)
        assert "can only read" in repo.attempt("push", gateway.url(login=f"reader:{token}"), "main:side").stderr
        assert gitwal("token", "--users", users, "--revoke", "reader").stdout == ""
        assert status(f"reader:{token}") and not status(None)


def test_no_request_leaves_the_place_or_creates_a_remote(team, tmp_path):
    repo = team.founder()
    (place := tmp_path / "place").mkdir()
    (place / "link").symlink_to(team.folder)
    with Gateway(place, tmp_path, users=tmp_path / "users") as gateway:
        bearer = {"Authorization": f"Bearer {gateway.token}"}
        for name in (
            "../remote",
            "%2e%2e/remote",
            "..%2Fremote",
            "link",
            f"/{team.folder}",
            "a%00b",
            "a%0Ab",
            "x" * 300,
        ):
            assert request(gateway.port, "GET", f"/{name}/{REFS}", bearer).status == 404, name
        assert repo.attempt("push", gateway.url("new"), "main").returncode
        assert (
            request(gateway.port, "PUT", f"/new/info/lfs/objects/{hashlib.sha256().hexdigest()}", bearer).status == 404
        )
    assert [path.name for path in place.iterdir()] == ["link"]
    assert all(line[:4].isdigit() for line in gateway.log().splitlines())


def test_limits(team, tmp_path):
    team.founder()
    with Gateway(tmp_path, tmp_path, "--max-transfers=1") as gateway:

        def ask(headers, body=b""):
            return request(gateway.port, "POST", "/remote/git-upload-pack", QUESTION | headers, body).status

        assert ask({"Padding": "x" * 40_000}) == 413
        assert ask({"Content-Length": str(1 << 40)}) == 413
        assert ask({"Content-Encoding": "gzip"}, gzip.compress(bytes(40 << 20))) == 413
        assert ask({"Transfer-Encoding": "chunked"}, b"fffffffff\r\n") == 400

        def is_busy():
            with socket.create_connection(("127.0.0.1", gateway.port)) as slow:
                slow.sendall(b"POST /remote/git-upload-pack HTTP/1.1\r\nContent-Length: 9\r\n")
                slow.sendall(f"Content-Type: {QUESTION['Content-Type']}\r\n\r\n".encode())
                assert request(gateway.port, "GET", "/healthz").status == 200
                return ask({}, b"0000") == 503

        eventually(is_busy)
        eventually(lambda: ask({}, b"0000") == 200)


def test_lfs_content_is_verified_both_ways(team, tmp_path):
    team.founder()
    content = noise(5_000_000)
    path = f"/remote/info/lfs/objects/{hashlib.sha256(content).hexdigest()}"
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        bearer = {"Authorization": f"Bearer {gateway.token}"}
        assert request(gateway.port, "PUT", path, bearer, b"other").status == 422
        assert request(gateway.port, "GET", path, bearer).status == 404
        assert request(gateway.port, "PUT", path, bearer, content).status == 200
        assert request(gateway.port, "GET", path, bearer).data == content
        min(team.of_kind("chunk"), key=lambda file: file.stat().st_size).write_bytes(b"rot")
        with pytest.raises(IncompleteRead):
            request(gateway.port, "GET", path, bearer)


def test_idle_mirrors_stay_within_the_disk_limit(tmp_path, monkeypatch):
    for name in "abc":
        Team(tmp_path / f"team-{name}", tmp_path / name).founder(files={"file": noise(200_000)})
    (mirrors := tmp_path / "mirrors").mkdir()
    monkeypatch.setenv("TMPDIR", str(mirrors))
    with Gateway(tmp_path, tmp_path, "--max-disk=300k") as gateway:
        for name in "abca":
            Repo.clone(gateway.url(name), tmp_path / "clones" / f"{name}{len(gateway.log())}")
        eventually(lambda: len(list(mirrors.iterdir())) == 1)


def test_a_replica_names_its_source(team, tmp_path):
    repo = team.founder()
    packchain.replicate(team.url, tmp_path / "replica")
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        assert "is a replica of" in repo.attempt("push", gateway.url("replica"), "main:side").stderr


def test_a_limited_token_is_not_told_the_source_of_a_replica(team, tmp_path):
    team.founder()
    packchain.replicate(team.url, tmp_path / "replica")
    limited = bearer(packchain.token(tmp_path / "users", "ci", write=True, remotes=["replica"]))
    oid = hashlib.sha256(b"").hexdigest()
    batch = json.dumps({"operation": "upload", "objects": [{"oid": oid, "size": 0}]})
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        replies = [
            gateway.ask("GET", "/replica/info/refs?service=git-receive-pack", limited),
            gateway.ask("POST", "/replica/info/lfs/objects/batch", limited | LFS_JSON, batch),
            gateway.ask("PUT", f"/replica/info/lfs/objects/{oid}", limited),
        ]
    for reply in replies:
        assert reply.status == 403 and b"is a replica of another;" in reply.data


def test_a_foreign_format_is_refused_without_the_address_of_the_store(tmp_path):
    gitwal("init", f"{tmp_path / 'remote'}?engine=bundle")
    (tmp_path / "remote" / FORMAT).write_text("other")
    with Gateway(tmp_path, tmp_path, "--public", "*") as gateway:
        reply = gateway.ask("GET", f"/remote/{REFS}")
    assert reply.status == 403 and reply.data.startswith(b"gitwal: the remote is in the format 'other'")


def test_plain_bundles_cannot_take_the_place_of_an_encrypted_remote(tmp_path):
    folder = tmp_path / "remote"
    packchain.keygen(tmp_path / "key")
    key = {"GITWAL_KEY_FILE": str(tmp_path / "key")}
    gitwal("init", "--encrypt", folder, env=key)
    with Gateway(tmp_path, tmp_path, env=key) as gateway:
        assert gateway.ask("GET", f"/remote/{REFS}").status == 200
        shutil.rmtree(folder)
        gitwal("init", f"{folder}?engine=bundle")
        assert gateway.ask("GET", f"/remote/{REFS}").status == 503
    assert "was encrypted and now" in gateway.log()


def test_a_push_that_names_a_ref_twice_is_refused(team, tmp_path):
    tip = team.founder().id()
    command = f"{'0' * 40} {tip} refs/heads/side"
    body = b"".join(map(pkt_line, (f"{command}\0report-status".encode(), command.encode(), None)))
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        headers = {"Authorization": f"Bearer {gateway.token}", "Content-Type": "application/x-git-receive-pack-request"}
        assert b"twice" in request(gateway.port, "POST", "/remote/git-receive-pack", headers, body).data


def test_headers_that_never_end_are_cut_off(tmp_path):
    with Gateway(tmp_path, tmp_path) as gateway, socket.create_connection(("127.0.0.1", gateway.port), 30) as slow:
        slow.sendall(b"GET /healthz HTTP/1.1\r\n")
        assert slow.recv(100) == b""
