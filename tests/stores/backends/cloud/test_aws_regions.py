"""Hosts and regions. AWS's host names are only computed, or answered by a proxy on loopback."""

import subprocess
import sys

import pytest

from packchain.errors import InvalidInput, StoreError, StoreUnavailable
from packchain.stores.backends.cloud.aws import find_access
from packchain.stores.backends.cloud.aws_hosts import EndpointResolver
from packchain.stores.backends.cloud.connect import upload_file
from packchain.stores.interface import SwapConflict, content_id
from packchain.stores.location import parse_url
from packchain.tasks import Task
from tests.support.certificates import self_signed
from tests.support.fake_s3 import FakeS3, error, signing_region
from tests.support.git import Repo, noise
from tests.support.static_server import Reply

URL, REGION = "s3://test/repo", "eu-west-2"
EXPRESS = "test--euw2-az1--x-s3"
HOSTS = [
    "test.s3.us-east-1.amazonaws.com",
    f"test.s3.{REGION}.amazonaws.com",
    f"{EXPRESS}.s3express-euw2-az1.{REGION}.amazonaws.com",
]
ID = content_id(b"object")


@pytest.fixture
def aws(cleanup, setenv, tmp_path):
    server = cleanup.enter_context(FakeS3(REGION, self_signed(tmp_path, HOSTS)))
    setenv(https_proxy=server.url, AWS_ENDPOINT_URL=None, AWS_CA_BUNDLE=tmp_path / "cert.pem")
    return server


@pytest.fixture(params=["redirect", "wrong signature"])
def elsewhere(request, aws, setenv):
    """AWS's hosts redirect; an endpoint that serves every region faults the signature."""
    if request.param == "wrong signature":
        setenv(AWS_ENDPOINT_URL=aws.url)
    return aws


def test_git_pushes_and_clones_with_no_region_set(aws, tmp_path):
    repo = Repo.init(tmp_path / "repo", origin=f"gitwal::{URL}")
    id = repo.commit_and_push()
    assert Repo.clone(f"gitwal::{URL}", tmp_path / "clone").id() == id
    assert sum(signing_region(request) == "us-east-1" for request in aws.asked if request.method != "HEAD") == 2


FIRST_CALLS = {
    "read": lambda store, aws: store.read(ID) == b"object",
    "head": lambda store, aws: store.exists(ID),
    "list": lambda store, aws: list(store.list_objects()) == [(ID, 6)],
    "write": lambda store, aws: f"repo/objects/{store.write(b'new')}" in aws.objects,
    "delete": lambda store, aws: store.delete([ID]) is None and not aws.objects,
    "swap": lambda store, aws: store.swap_state(b"state", None) and aws.objects["repo/state.yaml"] == b"state",
}


@pytest.mark.parametrize("call", FIRST_CALLS.values(), ids=FIRST_CALLS)
def test_any_first_request_follows_and_later_ones_go_straight(elsewhere, connect, call):
    elsewhere.objects[f"repo/objects/{ID}"] = b"object"
    store = connect(URL)
    assert call(store, elsewhere)
    store.read_state()
    assert [region for region in map(signing_region, elsewhere.asked) if region] == ["us-east-1", REGION, REGION]


def test_an_upload_in_parts_arrives_whole(elsewhere, tmp_path):
    (tmp_path / "file").write_bytes(data := noise(9 << 20))
    upload_file(parse_url("s3://test/file"), str(tmp_path / "file"))
    assert elsewhere.objects == {"file": data}


def test_requests_that_fail_together_ask_for_the_region_once(aws, connect):
    store = connect(URL)
    assert not any(task.result() for task in [Task(store.exists, ID) for _ in range(8)])
    assert sum(not signing_region(request) for request in aws.asked) == 1


def test_a_swap_that_moves_keeps_its_condition(elsewhere, connect):
    elsewhere.objects["repo/state.yaml"] = b"theirs"
    with pytest.raises(SwapConflict):
        connect(URL).swap_state(b"ours", '"stale"')
    assert elsewhere.objects["repo/state.yaml"] == b"theirs"


def test_a_swap_that_may_have_landed_is_not_sent_again(aws, connect):
    aws.demand = lambda request: error(500, "PermanentRedirect", more="<Region>us-east-1</Region>")
    with pytest.raises(StoreUnavailable):
        connect(f"{URL}?region={REGION}").swap_state(b"state", None)
    assert len(aws.asked) == 1


def test_a_bucket_is_followed_only_once(aws, connect):
    aws.demand = lambda request: Reply(301, b"", {"x-amz-bucket-region": "us-east-1"})
    with pytest.raises(StoreError, match="another region"):
        connect(URL).read_state()
    assert [request.method for request in aws.asked] == ["GET", "HEAD", "GET"]


@pytest.mark.parametrize(("options", "requests"), [(f"?region={REGION}", 1), ("", 3)])
def test_an_ordinary_region_needs_no_botocore(aws, options, requests):
    script = (
        "import sys; sys.modules['botocore'] = None; from packchain.stores import stack, location;"
        f"stack.open_backend(location.parse_url({URL + options!r})).read_state()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    assert len(aws.asked) == requests


def test_an_express_bucket_is_used_through_a_session(aws, tmp_path):
    url = f"gitwal::s3://{EXPRESS}/repo?region={REGION}"
    id = Repo.init(tmp_path / "repo", origin=url).commit_and_push()
    assert Repo.clone(url, tmp_path / "clone").id() == id
    assert {request.headers["host"] for request in aws.asked} == {HOSTS[2]}
    assert sum("session" in request.query for request in aws.asked) == 2


@pytest.fixture
def access(setenv, home):
    def find(url, profile="", **variables):
        (home / "config").write_text(f"[default]\n{profile}\n")
        setenv(AWS_ENDPOINT_URL=None, AWS_CONFIG_FILE=home / "config", **variables)
        return find_access(parse_url(f"s3://{url}"))

    return find


FIPS, DUAL = {"AWS_USE_FIPS_ENDPOINT": "true"}, {"AWS_USE_DUALSTACK_ENDPOINT": "True"}


@pytest.mark.parametrize(
    ("url", "profile", "variables", "expected"),
    [
        ("test?region=eusc-de-east-1", "", {}, "test.s3.eusc-de-east-1.amazonaws.eu"),
        ("test?region=us-iso-east-1", "", {}, "test.s3.us-iso-east-1.c2s.ic.gov"),
        ("test?region=fips-us-gov-west-1", "", {}, "test.s3-fips.us-gov-west-1.amazonaws.com"),
        ("a.b", "use_fips_endpoint = true", {}, "s3-fips.us-east-1.amazonaws.com/a.b"),
        ("test", "use_fips_endpoint = true", {"AWS_USE_FIPS_ENDPOINT": "false"}, "test.s3.us-east-1.amazonaws.com"),
        ("test", "s3 =\n  use_dualstack_endpoint = true", {}, "test.s3.dualstack.us-east-1.amazonaws.com"),
        ("test", "s3 =\n  addressing_style = path", DUAL, "s3.dualstack.us-east-1.amazonaws.com/test"),
        ("test", "", FIPS | DUAL, "test.s3-fips.dualstack.us-east-1.amazonaws.com"),
        ("test?endpoint=https://127.0.0.1:9", "", FIPS | DUAL, "127.0.0.1:9/test"),
    ],
)
def test_hosts_are_those_of_the_cli(access, url, profile, variables, expected):
    assert access(url, profile, **variables).bucket_url == f"https://{expected}"


def test_a_move_stays_on_fips_hosts(access):
    assert access("test", **FIPS).in_region("us-west-2").endpoint == "https://test.s3-fips.us-west-2.amazonaws.com"


@pytest.mark.parametrize("region", ["il-central-1", "us-gov-west-1", "cn-north-1"])
def test_the_shortcut_agrees_with_botocore_s_rules(region):
    hosts = EndpointResolver("test", None, None, fips=False, dual_stack=False)
    assert hosts.address(region) == hosts._from_rules(region)


@pytest.mark.parametrize(
    ("url", "match"), [("test?region=cn-north-1", "does not support FIPS"), (f"{EXPRESS}?region={REGION}", "Express")]
)
def test_fips_is_never_dropped_in_silence(access, url, match):
    with pytest.raises(InvalidInput, match=match):
        access(url, **FIPS)
