"""Buckets that demand something of each request: the error names the setting, and the setting works."""

import base64
import hashlib

import pytest

from packchain.errors import AccessDenied, GitwalError, InvalidInput, StoreError
from tests.support.fake_s3 import FakeS3, error
from tests.support.git import Repo

URL = "s3://test/repo"
KEY = "arn:aws:kms:us-east-1:123456789012:key/1"
SSE, KEY_HEADER = "x-amz-server-side-encryption", "x-amz-server-side-encryption-aws-kms-key-id"


def policy(headers, methods=("PUT",)):
    def check(request):
        met = request.method not in methods or headers.items() <= request.headers.items()
        return None if met else error(403, "AccessDenied", "Access Denied")

    return check


def object_lock(request):
    checksum = base64.b64encode(hashlib.sha256(request.body).digest()).decode()
    if request.method != "PUT" or request.headers.get("x-amz-checksum-sha256") == checksum:
        return None
    needs = "Content-MD5 OR x-amz-checksum- HTTP header is required for Put Object requests with Object Lock parameters"
    return error(400, "InvalidRequest", needs)


DEMANDS = {
    "SSE-S3": (policy({SSE: "AES256"}), "?sse=", "?sse=AES256", {"AWS_SERVER_SIDE_ENCRYPTION": "AES256"}),
    "SSE-KMS": (
        policy({SSE: "aws:kms", KEY_HEADER: KEY}),
        "?sse=",
        f"?sse-kms-key-id={KEY}",
        {"AWS_SERVER_SIDE_ENCRYPTION": "aws:kms", "AWS_SSE_KMS_KEY_ID": KEY},
    ),
    "Object Lock": (object_lock, "?checksum=sha256", "?checksum=sha256", {"AWS_CHECKSUM_ALGORITHM": "SHA256"}),
    "requester pays": (
        policy({"x-amz-request-payer": "requester"}, ("GET", "HEAD", "PUT", "POST")),
        "?requester-pays=true",
        "?requester-pays=true",
        {"AWS_REQUEST_PAYER": "requester"},
    ),
}


@pytest.fixture
def aws(cleanup, setenv):
    server = cleanup.enter_context(FakeS3())
    setenv(AWS_ENDPOINT_URL=server.url)
    return server


def use_every_request(store):
    id = store.write(b"object")
    store.swap_state(b"second", store.swap_state(b"first", None))
    assert (store.read(id), store.exists(id)) == (b"object", True)
    store.delete([id])
    assert id not in dict(store.list_objects())


@pytest.mark.parametrize(("demand", "named", "option", "variables"), DEMANDS.values(), ids=DEMANDS)
def test_the_error_names_the_setting_that_meets_a_demand(
    aws, connect, setenv, tmp_path, demand, named, option, variables
):
    aws.demand = demand
    repo = Repo.init(tmp_path / "repo")
    repo.commit()
    refused = repo.attempt("push", f"gitwal::{URL}", "main")
    assert refused.returncode
    assert named in refused.stderr
    repo.git("push", f"gitwal::{URL}{option}", "main")
    assert "repo/state.yaml" in aws.objects
    setenv(**variables)
    use_every_request(connect("s3://test/other"))


def test_nothing_is_sent_unasked_and_the_url_beats_the_environment(aws, connect, setenv):
    connect(URL).write(b"plain")
    assert not {SSE, "x-amz-checksum-sha256", "x-amz-request-payer"} & aws.asked[-1].headers.keys()
    setenv(AWS_SERVER_SIDE_ENCRYPTION="aws:kms", AWS_SSE_KMS_KEY_ID=KEY, AWS_REQUEST_PAYER="true")
    connect(f"{URL}?sse=AES256&requester-pays=false").write(b"sealed")
    assert aws.asked[-1].headers[SSE] == "AES256"
    assert not {KEY_HEADER, "x-amz-request-payer"} & aws.asked[-1].headers.keys()


@pytest.mark.parametrize(
    ("reply", "kind", "match"),
    [
        (error(403, "AccessDenied"), AccessDenied, r"\?sse-kms-key-id="),
        (error(403, "AccessDenied", "not authorized to perform: kms:GenerateDataKey"), AccessDenied, "right kms:Gen"),
        (error(400, "KMS.NotFoundException"), StoreError, r"KMS.NotFoundException.*\?sse-kms-key-id="),
    ],
)
def test_trouble_with_the_kms_key_is_named(aws, connect, reply, kind, match):
    aws.demand = lambda request: reply
    with pytest.raises(kind, match=match):
        connect(f"{URL}?sse=aws:kms").write(b"object")


@pytest.mark.parametrize(
    "option", ["sse=yes", "checksum=md5", "requester-pays=maybe", "sse=AES256&sse-kms-key-id=k", "sse-kms-key-id=a%0Ab"]
)
def test_a_wrong_value_is_refused(connect, option):
    with pytest.raises(InvalidInput, match="; write "):
        connect(f"{URL}?{option}")


def test_a_gcs_bucket_whose_requester_pays(gcs, connect):
    missing = error(400, "UserProjectMissing")
    gcs.relay().rewrite = lambda r: r if r.headers.get("x-goog-user-project") == "my-project" else missing
    with pytest.raises(GitwalError, match=r"add \?billing-project="):
        connect(gcs.url).read_state()
    use_every_request(connect(f"{gcs.url}?billing-project=my-project"))
    with pytest.raises(InvalidInput, match="billing-project"):
        connect(f"{gcs.url}?billing-project=a%0Ab")
