"""The gateway as an operator runs it: behind nginx, under a crowd, with metrics and maintenance."""

import re
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

import packchain
from tests.support.faulty_relay import error_reply
from tests.support.gateway import Gateway
from tests.support.git import Repo, noise, remote_refs, run
from tests.support.servers import free_ports, request
from tests.support.services import eventually
from tests.support.team import Team

MANUAL = Path(__file__).parents[2] / "docs/guides/serve.md"
REFS = "/remote/info/refs?service=git-upload-pack"
FETCH = {"Content-Type": "application/x-git-upload-pack-request"}


@contextmanager
def nginx(folder, port, server):
    """Run nginx with that `server` block, which listens on the port."""
    program = shutil.which("nginx") or shutil.which("/usr/sbin/nginx") or pytest.skip("run ops/install-test-tools")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    settings = f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}}"
    (folder / "nginx.conf").write_text(f"{settings} http {{ access_log off; {paths} {server} }}")

    def is_listening():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True
        assert process.poll() is None
        return False

    with subprocess.Popen([program, "-e", folder / "nginx.log", "-c", folder / "nginx.conf"]) as process:
        try:
            eventually(is_listening)
            yield
        finally:
            process.terminate()


def test_the_manuals_nginx_recipe_serves_git_and_lfs_over_tls(team, tmp_path):
    packchain.init(team.url)
    certificate = tmp_path / "git.crt"
    subject = ("-subj", "/CN=git", "-addext", "subjectAltName=IP:127.0.0.1")
    key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", tmp_path / "git.key")
    run("openssl", "req", "-x509", *subject, *key, "-out", certificate)
    run("git", "config", "--global", "http.sslCAInfo", certificate)
    run("git", "lfs", "install", "--skip-repo")
    files = {".gitattributes": "*.bin filter=lfs -text\n", "a.bin": noise(2_000_000), "large": noise(2_000_000, 1)}

    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        (port,) = free_ports(1)
        recipe = re.search("```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
        recipe = recipe.replace(":8418", f":{gateway.port}").replace("listen 443", f"listen 127.0.0.1:{port}")
        with nginx(tmp_path, port, recipe.replace("/etc/ssl", str(tmp_path))):
            url = f"https://writer:{gateway.token}@127.0.0.1:{port}/git/remote"
            repo = Repo.init(tmp_path / "work", origin=url)
            repo.commit(files)
            repo.push()
            clone = Repo.clone(url, tmp_path / "clone")
    assert clone.id() == repo.id() and (clone.path / "a.bin").read_bytes() == files["a.bin"]


def test_without_users_even_a_proxy_that_adds_no_header_is_refused(team, tmp_path):
    packchain.init(team.url)
    with Gateway(tmp_path, tmp_path) as gateway:
        (port,) = free_ports(1)
        proxy = f"proxy_pass http://127.0.0.1:{gateway.port}; proxy_http_version 1.0;"
        with nginx(tmp_path, port, f"server {{ listen 127.0.0.1:{port}; location / {{ {proxy} }} }}"):
            assert request(port, "GET", REFS).status == 403


def test_clients_that_are_not_admitted_keep_nobody_out(team, tmp_path, cleanup):
    repo = team.founder()
    post = b"POST /remote/git-upload-pack HTTP/1.1\r\nHost: x\r\n"
    silent = (b"", post)
    refused = (
        post + b"Content-Length: 1000\r\n\r\n",
        post + b"Transfer-Encoding: chunked\r\n\r\n",
        b"GET /healthz HTTP/1.1\r\nContent-Length: 1000\r\n\r\n",
        b"GET /healthz HTTP/1.1\r\n\r\n" * 100,
    )
    with Gateway(tmp_path, tmp_path, "--max-transfers=2", users=tmp_path / "users") as gateway:
        crowd = {}
        for start in (*silent, *refused) * 100:
            client = cleanup.enter_context(socket.create_connection(("127.0.0.1", gateway.port), 30))
            client.sendall(start)
            crowd[client] = start
            if start in refused:
                assert client.recv(12) in (b"HTTP/1.1 401", b"HTTP/1.1 200")
        assert request(gateway.port, "GET", "/healthz").status == 200
        assert remote_refs(gateway.url()) == {"refs/heads/main": repo.id()}
        assert all(client.recv(1) == b"" for client, start in crowd.items() if start in silent)


def test_anonymous_readers_get_only_half_of_the_transfers(team, tmp_path):
    team.founder()
    with Gateway(tmp_path, tmp_path, "--max-transfers=2", "--public=*", users=tmp_path / "users") as gateway:

        def is_full():
            with socket.create_connection(("127.0.0.1", gateway.port)) as slow:
                slow.sendall(b"POST /remote/git-upload-pack HTTP/1.1\r\nContent-Length: 9\r\n")
                slow.sendall(f"Content-Type: {FETCH['Content-Type']}\r\n\r\n".encode())
                is_served = run("git", "ls-remote", gateway.url(), check=False).returncode == 0
                return is_served and b"too many anonymous" in request(gateway.port, "GET", REFS).data

        eventually(is_full)


def test_statuses(team, tmp_path):
    team.founder()
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:
        for status, method, path, headers, body in (
            (200, "HEAD", REFS, {}, b""),
            (200, "GET", "/remote/info/refs?x=1&service=git%2Dupload-pack", {}, b""),
            (403, "GET", "/remote/info/refs", {}, b""),
            (403, "GET", "/remote/info/refs?noservice=git-upload-pack", {}, b""),
            (404, "GET", "/remote/HEAD", {}, b""),
            (405, "POST", REFS, {}, b""),
            (405, "GET", "/remote/git-receive-pack", {}, b""),
            (415, "POST", "/remote/git-upload-pack", {}, b"0000"),
            (415, "POST", "/remote/git-upload-pack", FETCH | {"Content-Encoding": "br"}, b"0000"),
            (400, "POST", "/remote/git-upload-pack", FETCH, b"nonsense"),
            (401, "POST", "/remote/git-receive-pack", {"Authorization": ""}, bytes(20 << 20)),
        ):
            reply = gateway.ask(method, path, headers, body)
            assert (reply.status, "no-cache" in reply.getheader("Cache-Control")) == (status, True), path
        assert gateway.ask("GET", "/remote/git-receive-pack").getheader("Allow") == "POST"


def test_metrics(tmp_path, gcs):
    relay = gcs.relay()
    repo = Team(tmp_path, f"{gcs.url}/remote").founder(files={"file": noise(50_000)})
    conflicts = [error_reply(412, "PreconditionFailed")]

    def lose_one_swap(asked):
        is_swap = asked.method != "GET" and "state.yaml" in asked.path
        return conflicts.pop() if is_swap and conflicts else asked

    relay.rewrite = lose_one_swap
    with Gateway(gcs.url, tmp_path, users=tmp_path / "users") as gateway:
        repo.git("push", gateway.url(), "main:side")
        eventually(lambda: "refs landed" in gateway.log())
        text = gateway.ask("GET", "/metrics").data.decode()
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert values["gitwal_requests_total", "push", "200"] == 1
    assert values["gitwal_request_duration_seconds_count", "push"] == 1
    assert values["gitwal_swaps_total",] == values["gitwal_swap_conflicts_total",] == 1
    assert values["gitwal_mirror_bytes",] > 50_000 and "/remote" not in text


def test_a_pusher_gets_the_hint_unless_the_gateway_maintains_the_remote(team, tmp_path):
    repo = team.founder()
    with Gateway(tmp_path, tmp_path, users=tmp_path / "users") as gateway:

        def draws_hint():
            repo.commit()
            return "run `gitwal compact remote`" in repo.run("push", gateway.url(), "main").stderr

        eventually(draws_hint)

    with Gateway(tmp_path, tmp_path, users=tmp_path / "users", env={"GITWAL_AUTO_MAINTAIN": "true"}) as gateway:
        assert not draws_hint()
        eventually(lambda: packchain.log(team.url)[0].action == "compact")
    assert team.audit() == {"refs/heads/main": repo.id()}
