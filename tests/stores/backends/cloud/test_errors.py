"""Each way in which a bucket fails is one sentence of the right kind, and holds no secret."""

import sys
import traceback
from urllib.parse import parse_qs

import pytest

from packchain.errors import AccessDenied, GitwalError, InvalidInput, RemoteNotFound, StoreError, StoreUnavailable
from packchain.stores.wrappers.retrying_store import RetryingStore
from tests.support.faulty_relay import error_reply
from tests.support.static_server import Reply

ID = "0" * 64
CALLS = {
    "read_state": lambda store: store.read_state(),
    "create": lambda store: store.swap_state(b"state", None),
    "swap": lambda store: store.swap_state(b"state", "1"),
    "prepare": lambda store: store.prepare(),
    "read": lambda store: store.read(ID),
    "write": lambda store: store.write(b"object"),
    "list": lambda store: list(store.list_objects()),
}


def failure(call, kind, match):
    """Check the error's kind and shape, and return all that a traceback would show of it."""
    with pytest.raises(GitwalError, match=match) as caught:
        call()
    message = str(caught.value)
    assert isinstance(caught.value, kind)
    assert isinstance(caught.value, StoreUnavailable) == (kind is StoreUnavailable)
    assert message.isprintable()
    assert "; " in message
    assert len(message) < 220
    return "".join(traceback.format_exception(caught.value))


def test_a_missing_bucket_never_reads_as_an_empty_remote(bucket, connect):
    store = connect(bucket.url.replace("://test", "://absent"))
    # SeaweedFS answers a swap with a conflict, which sends the caller back to `read_state`.
    for call in (call for name, call in CALLS.items() if name != "swap"):
        failure(lambda call=call: call(store), RemoteNotFound, "there is no (bucket|container) 'absent'")


def test_an_endpoint_that_is_down(bucket, connect, no_pauses):
    bucket.point_at(9)
    store = RetryingStore(connect(bucket.url))
    for call in CALLS.values():
        failure(lambda call=call: call(store), StoreUnavailable, "127.0.0.1:9 is unreachable")


def test_read_only_credentials_read_and_are_denied_the_rest(bucket, connect):
    admin = connect(bucket.url)
    version, id = admin.swap_state(b"state", None), admin.write(b"kept")
    bucket.use_read_only_credentials()
    reader = connect(bucket.url)
    for call in (
        reader.prepare,
        lambda: reader.write(b"new"),
        lambda: reader.swap_state(b"new", version),
        lambda: reader.delete([id]),
    ):
        failure(call, AccessDenied, "cannot (write to|delete from) .* access denied")
    assert (reader.read_state(), reader.read(id)) == ((b"state", version), b"kept")


@pytest.mark.parametrize("variable", ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
def test_wrong_aws_keys(s3, connect, setenv, variable):
    setenv(**{variable: "hunter2"})
    assert "hunter2" not in failure(connect(s3.url).read_state, AccessDenied, "wrong or expired")


def test_a_wrong_google_token(gcs, connect, setenv):
    setenv(CLOUDSDK_AUTH_ACCESS_TOKEN="hunter2")
    assert "hunter2" not in failure(connect(gcs.url).read_state, AccessDenied, "wrong or expired")


def test_an_expired_sas_is_denied_and_not_shown(azure, connect, setenv):
    token = azure.server.sas("rwl", hours=-1)
    setenv(AZURE_STORAGE_CONNECTION_STRING=f"BlobEndpoint={azure.server.endpoint()};SharedAccessSignature={token}")
    for call in CALLS.values():
        shown = failure(lambda call=call: call(connect(azure.url)), AccessDenied, "credentials are current")
        assert "sig=" not in shown
        assert parse_qs(token)["sig"][0] not in shown


WRONG_REGION = b"<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-2</Region></Error>"
ANSWERS = {
    "expired": (error_reply(400, "ExpiredToken"), AccessDenied, "have expired"),
    "clock": (error_reply(403, "RequestTimeTooSkewed"), AccessDenied, "clock"),
    "region redirect": (error_reply(301, "PermanentRedirect"), StoreError, r"another region; add \?region="),
    "region named": (Reply(400, WRONG_REGION), StoreError, r"\?region=eu-west-2 "),
    "slow down": (error_reply(503, "SlowDown"), StoreUnavailable, "503 SlowDown"),
    "idle upload": (error_reply(400, "RequestTimeout"), StoreUnavailable, "RequestTimeout"),
    "web server": (Reply(404, b"<html>hunter2</html>"), RemoteNotFound, "check the endpoint"),
    "web page": (Reply(200, b"<html>hunter2</html>"), StoreError, "check the endpoint"),
    "echo": (Reply(400, b"<Code>Odd</Code><Token>hunter2\x1b[2J</Token>"), StoreError, "400 Odd"),
}


@pytest.mark.parametrize(("reply", "kind", "match"), ANSWERS.values(), ids=ANSWERS)
def test_answers_that_only_aws_or_a_wrong_endpoint_gives(s3, connect, reply, kind, match):
    s3.relay().inject(reply, times=2)  # A wrong region is followed once.
    store = connect(s3.url)
    shown = failure(store.read_state, kind, match)
    assert "hunter2" not in shown


@pytest.mark.parametrize(("scheme", "extra"), [("s3", "s3"), ("az", "azure"), ("gs", "gcs")])
def test_a_missing_extra_names_the_command_that_installs_it(connect, monkeypatch, scheme, extra):
    monkeypatch.setitem(sys.modules, "obstore", None)
    failure(lambda: connect(f"{scheme}://test/repo"), StoreError, rf"pip install 'gitwal\[{extra}\]'")


@pytest.mark.parametrize(
    "options",
    [
        "endpoint=127.0.0.1:9",
        "endpoint=http://key:hunter2@127.0.0.1:9",
        "endpoint=http://127.0.0.1:9/%3Fsig=hunter2",
        "endpoint=http://127.0.0.1:99999",
        "endpoint=http://127.0.0.1:9/a b",
        "endpoint=http://127.0.0.1.1:9",
        "endpoint=http://127.0.0.256:9",
        "endpoint=http://[:::1]:9",
        "region=a/b",
    ],
)
def test_a_malformed_option(connect, options):
    shown = failure(lambda: connect(f"s3://test/repo?{options}"), InvalidInput, "write")
    assert "hunter2" not in shown


@pytest.mark.parametrize("seconds", ["0", "-1", "soon", "nan"])
def test_a_malformed_stall_limit(connect, setenv, seconds):
    setenv(GITWAL_STALL_SECONDS=seconds)
    failure(lambda: connect("s3://test/repo"), InvalidInput, "GITWAL_STALL_SECONDS")
