"""What is particular to reading a remote over HTTP. The conformance suite covers the rest."""

import base64
import subprocess
import sys

import pytest

from packchain.errors import (
    AccessDenied,
    GitwalError,
    GitwalWarning,
    InvalidInput,
    ObjectDamaged,
    StateDamaged,
    StoreError,
    StoreUnavailable,
)
from packchain.stores.backends.http import client as http_client
from packchain.stores.interface import MAX_STORED_BYTES, content_id
from packchain.stores.wrappers.retrying_store import RetryingStore
from tests.support.certificates import self_signed
from tests.support.faulty_relay import QUICK_FAULTS, Fault, FaultyRelay, error_reply
from tests.support.git import Repo, run
from tests.support.static_server import LoopbackServer, Reply, StaticServer

BODY = b"format: 1\n" * 100
ID = content_id(BODY)


@pytest.fixture
def serve(cleanup):
    """Starts a server that gives one reply to everything, or asks a function."""

    def start(reply=None, tls=None):
        answer = reply if callable(reply) else lambda _: reply or Reply(200, BODY)
        return cleanup.enter_context(LoopbackServer(answer, tls))

    return start


@pytest.fixture
def tls(tmp_path):
    return self_signed(tmp_path)


def redirect_to(url):
    return lambda request: Reply(302, b"", {"Location": url + request.path})


def basic(text):
    return "Basic " + base64.b64encode(text.encode()).decode()


def test_no_extra_is_needed(serve):
    script = (
        "import sys; sys.modules['obstore'] = None; from packchain.stores import stack, location;"
        "sys.stdout.buffer.write(stack.open_store(location.parse_url(sys.argv[1])).read_state().data)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, serve().url]) == BODY


def test_nothing_can_be_changed_or_listed(serve, connect):
    server = serve()
    store = connect(server.url)
    for call in (
        store.prepare,
        lambda: store.write(b""),
        lambda: store.swap_state(b"", None),
        lambda: store.delete([]),
    ):
        with pytest.raises(AccessDenied, match="read-only over HTTP"):
            call()
    with pytest.raises(StoreError, match="cannot be listed"):
        store.list_objects()
    assert server.requests == []


def test_one_connection_serves_until_the_server_drops_it(serve, connect):
    server = serve(lambda request: Reply(200, BODY) if ID in request.path else Reply(404, b"gone"))
    store = connect(server.url)
    assert (store.read_state(), store.exists(ID), store.read(ID)) == (None, True, BODY)
    assert server.connections == 1
    server.hang_up()
    assert store.read(ID) == BODY


def test_no_cache_has_seen_a_request_for_the_state_while_objects_are_plain(serve, connect):
    server = serve()
    store = connect(f"{serve(redirect_to(server.url)).url}/my repo/caf%C3%A9")
    assert [store.read_state().data, store.read_state().data, store.read(ID)] == [BODY] * 3
    first, second, plain = server.requests
    assert first.path == second.path == "/my repo/café/state.yaml"
    assert first.target != second.target
    assert first.headers["cache-control"] == "no-cache"
    assert (plain.query, plain.headers.get("cache-control")) == ({}, None)


def test_a_state_that_a_cache_admits_is_old_is_used_with_one_warning(serve, connect):
    store = connect(serve(Reply(200, BODY, {"Age": 300})).url)
    with pytest.warns(GitwalWarning, match="300 seconds old") as said:
        assert store.read_state().data == store.read_state().data == store.read(ID) == BODY
    assert len(said) == 1


def test_git_clones_from_a_host_that_caches_until_the_next_deploy(serve, tmp_path):
    id = Repo.init(tmp_path / "repo", origin=f"gitwal::{tmp_path}/site").commit_and_push()
    files = StaticServer(tmp_path / "site")
    host = serve(lambda request: files.answer(request)._replace(headers={"Age": 864000}))
    said = run("git", "clone", f"gitwal::{host.url}", tmp_path / "clone").stderr
    assert said.count("warning: a cache in front of") == 1
    assert Repo(tmp_path / "clone").id() == id


def test_a_password_goes_to_its_own_origin_only(serve, connect):
    mirror = serve()
    origin = serve(redirect_to(mirror.url))
    assert connect(origin.url.replace("://", "://me:p%40ss@")).read(ID) == BODY
    assert origin.requests[0].headers["authorization"] == basic("me:p@ss")
    assert "authorization" not in mirror.requests[0].headers


FAILURES = {
    "login": (Reply(401), AccessDenied, "401"),
    "forbidden": (Reply(403), AccessDenied, "403"),
    "busy": (Reply(503), StoreUnavailable, "503"),
    "odd": (Reply(418), StoreError, "418"),
    "web page": (Reply(200, b"\n<!DOCTYPE html>", {"Content-Type": "text/html"}), StoreError, "web page"),
    "circle": (Reply(302, b"", {"Location": "/again"}), StoreError, "circles"),
    "to a file": (Reply(302, b"", {"Location": "file:///absent"}), StoreError, "not valid"),
}


@pytest.mark.parametrize(("reply", "kind", "match"), FAILURES.values(), ids=FAILURES)
def test_a_failure_is_explained_without_the_password(serve, connect, reply, kind, match):
    store = connect(serve(reply).url.replace("://", "://me:hunter2@"))
    for call in (store.read_state, lambda: store.read(ID), lambda: store.exists(ID)):
        with pytest.raises(GitwalError, match=match) as caught:
            call()
        assert type(caught.value) is kind
        assert "hunter2" not in str(caught.value) + store.name


def test_a_server_that_is_down_and_a_port_that_is_none(connect):
    with pytest.raises(StoreUnavailable, match="refused"):
        connect("http://127.0.0.1:9/repo").read_state()
    with pytest.raises(InvalidInput, match="host or port"):
        connect("http://127.0.0.1:port/repo")


def test_files_that_are_merely_labelled_as_html_are_read(serve, connect):
    store = connect(serve(Reply(200, BODY, {"Content-Type": "text/html"})).url)
    assert (store.read_state().data, store.exists(ID)) == (BODY, True)


def test_too_large_a_body_is_refused_whether_announced_or_not(serve, connect, monkeypatch):
    with pytest.raises(StateDamaged, match="larger than the limit"):
        connect(serve(Reply(200, b"", {"Content-Length": MAX_STORED_BYTES + 1})).url).read_state()
    chunked = b"%x\r\n%s\r\n0\r\n\r\n" % (len(BODY), BODY)
    store = connect(serve(Reply(200, chunked, {"Content-Length": None, "Transfer-Encoding": "chunked"})).url)
    assert store.read(ID) == BODY
    monkeypatch.setattr(http_client, "MAX_STORED_BYTES", len(BODY) - 1)
    with pytest.raises(ObjectDamaged, match="larger than the limit"):
        store.read(ID)


@pytest.mark.parametrize("fault", [*QUICK_FAULTS, Fault.STALL, Fault.STALL_MID_REPLY])
def test_a_fault_is_ridden_out(serve, connect, cleanup, setenv, fault, no_pauses):
    setenv(GITWAL_STALL_SECONDS=0.3)
    relay = cleanup.enter_context(FaultyRelay(serve().port))
    relay.inject(fault)
    assert RetryingStore(connect(relay.url)).read_state().data == BODY
    assert len(relay.injected) == 1


def test_a_slow_download_may_outlast_the_stall_limit(serve, connect, cleanup, setenv):
    setenv(GITWAL_STALL_SECONDS=0.5)
    relay = cleanup.enter_context(FaultyRelay(serve().port))
    relay.inject(Fault.TRICKLE)
    assert connect(relay.url).read(ID) == BODY


def test_a_proxy_is_used_unless_the_host_is_exempt(serve, connect, setenv):
    proxy, origin = serve(), serve()
    setenv(http_proxy=proxy.url.replace("://", "://me:pass@"))
    connect(origin.url).read(ID)
    assert proxy.requests[0].target == f"{origin.url}/objects/{ID}"
    assert proxy.requests[0].headers["proxy-authorization"] == basic("me:pass")
    setenv(no_proxy="127.0.0.1")
    connect(origin.url).read(ID)
    assert (len(proxy.requests), len(origin.requests)) == (1, 1)


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("http://me:hunter2@127.0.0.1:9", "check the URL and the proxy in all_proxy"),
        ("socks5://me:hunter2@127.0.0.1:9", "change all_proxy, or list 127.0.0.1 in no_proxy"),
        ("http://me:hunter2@127.0.0.1:port", "all_proxy is not a valid URL"),
    ],
)
def test_a_proxy_that_fails_is_named_by_its_variable(serve, connect, setenv, address, expected):
    setenv(all_proxy=address)
    with pytest.raises(StoreError, match=expected) as caught:
        connect(serve().url).read_state()
    assert "hunter2" not in str(caught.value)


def test_https_asks_a_proxy_for_a_tunnel_and_keeps_the_password_from_it(serve, connect, setenv):
    proxy = serve(Reply(502))
    setenv(https_proxy=proxy.url)
    with pytest.raises(StoreUnavailable):
        connect("https://me:pass@127.0.0.1:9/repo").read_state()
    assert proxy.requests[0][:2] == ("CONNECT", "127.0.0.1:9")
    assert "authorization" not in proxy.requests[0].headers


def test_https_needs_a_trusted_certificate_and_is_never_downgraded(serve, connect, setenv, tls, tmp_path):
    url = serve(tls=tls).url
    with pytest.raises(StoreError, match=r"certificate is not trusted \(self.signed"):
        connect(url).read(ID)
    setenv(SSL_CERT_FILE=tmp_path / "cert.pem")
    assert connect(url).read(ID) == BODY
    with pytest.raises(StoreError, match="from https to http"):
        connect(serve(redirect_to(serve().url), tls).url).read(ID)


@pytest.mark.parametrize("variable", ["AWS_CA_BUNDLE", "SSL_CERT_FILE"])
def test_a_bucket_s_endpoint_needs_a_trusted_certificate_too(serve, connect, setenv, tls, tmp_path, variable):
    setenv(AWS_ENDPOINT_URL=serve(error_reply(404, "NoSuchKey"), tls).url)
    with pytest.raises(StoreError, match="is not trusted"):
        connect("s3://test/repo").read_state()
    setenv(**{variable: tmp_path / "cert.pem"})
    assert connect("s3://test/repo").read_state() is None


@pytest.mark.parametrize(
    ("fault", "match"),
    [
        ({"authority": True}, "marked as an authority.*CA:FALSE"),
        ({"hosts": ["other.invalid"]}, "does not name that host"),
        ({"days_left": -1}, "has expired"),
    ],
)
@pytest.mark.parametrize("variable", ["AWS_CA_BUNDLE", "SSL_CERT_FILE"])
def test_why_a_trusted_certificate_is_still_refused(serve, connect, setenv, tmp_path, variable, fault, match):
    setenv(AWS_ENDPOINT_URL=serve(tls=self_signed(tmp_path, **fault)).url, **{variable: tmp_path / "cert.pem"})
    with pytest.raises(StoreError, match=match):
        connect("s3://test/repo").read_state()
