"""Credentials and settings are found where the AWS CLI finds them. Every service asked is a local mock."""

import hashlib
import json
import re
import subprocess
import sys

import pytest

from packchain.errors import AccessDenied, InvalidInput
from packchain.stores.backends.cloud.aws import find_access
from packchain.stores.location import parse_url
from tests.support.faulty_relay import error_reply
from tests.support.static_server import LoopbackServer, Reply

URL = "s3://test/repo"
FAR_OFF = "2099-01-01T00:00:00Z"
HEAVY_MODULES = {
    "botocore",
    "asyncio",
    "logging",
    "dataclasses",
    "concurrent",
    "ssl",
    "subprocess",
    "inspect",
}


def keys(name):
    return f"aws_access_key_id = {name}\naws_secret_access_key = hunter2\n"


def role_reply(action, key):
    fields = f"<AccessKeyId>{key}</AccessKeyId><SecretAccessKey>s</SecretAccessKey>"
    fields += f"<SessionToken>role-token</SessionToken><Expiration>{FAR_OFF}</Expiration>"
    result = f"<{action}Result><Credentials>{fields}</Credentials></{action}Result>"
    return Reply(200, f"<{action}Response>{result}</{action}Response>".encode())


def answer_as_aws(request):
    """S3, STS, SSO, and the services that hand keys to instances and containers."""
    if action := re.search(rb"Action=(\w+)", request.body):
        return role_reply(action[1].decode(), action[1].decode())
    if request.path == "/federation/credentials":
        found = {"accessKeyId": "sso", "secretAccessKey": "s", "sessionToken": "t", "expiration": 4 * 10**12}
        return Reply(200, json.dumps({"roleCredentials": found}).encode())
    if request.path.endswith(("/api/token", "/security-credentials/")):
        return Reply(200, b"instance")
    if request.path.endswith(("/instance", "/container")):
        found = {"SecretAccessKey": "s", "Token": "t", "Expiration": FAR_OFF}
        return Reply(200, json.dumps(found | {"AccessKeyId": request.path.split("/")[-1]}).encode())
    return error_reply(404, "NoSuchKey")


@pytest.fixture(autouse=True)
def aws(cleanup, setenv, home):
    server = cleanup.enter_context(LoopbackServer(answer_as_aws))
    setenv(AWS_ACCESS_KEY_ID=None, AWS_SECRET_ACCESS_KEY=None)
    setenv(AWS_ENDPOINT_URL=server.url, AWS_EC2_METADATA_SERVICE_ENDPOINT=server.url)
    (home / ".aws").mkdir()
    return server


@pytest.fixture
def configure(home):
    def write(config="", credentials=""):
        (home / ".aws/config").write_text(config)
        (home / ".aws/credentials").write_text(credentials)

    return write


@pytest.fixture
def signer(aws, connect):
    """The key, region and session token that a request to S3 goes out with."""

    def ask(url=URL):
        assert connect(url).read_state() is None
        headers = aws.requests[-1].headers
        key, _, region = re.search("Credential=([^,]+)", headers["authorization"])[1].split("/")[:3]
        return key, region, headers.get("x-amz-security-token")

    return ask


def test_the_url_beats_the_environment_which_beats_the_profile(configure, setenv, signer):
    configure(
        "[default]\nregion = home-1\n[profile work]\nregion = work-1\n",
        f"[default]\n{keys('home')}[work]\n{keys('work')}aws_session_token = work-token\n",
    )
    assert signer() == ("home", "home-1", None)
    setenv(AWS_PROFILE="work")
    assert signer() == ("work", "work-1", "work-token")
    setenv(AWS_ACCESS_KEY_ID="env", AWS_SECRET_ACCESS_KEY="s", AWS_SESSION_TOKEN="env-token", AWS_REGION="env-1")
    assert signer() == ("env", "env-1", "env-token")
    assert signer(f"{URL}?profile=default&region=url-1") == ("home", "url-1", None)


def test_a_variable_that_the_cli_ignores_does_not_turn_signing_off(setenv, signer):
    setenv(AWS_ACCESS_KEY_ID="env", AWS_SECRET_ACCESS_KEY="s", AWS_SKIP_SIGNATURE="true")
    assert signer()[0] == "env"


def test_the_files_may_be_elsewhere_and_keys_in_either(tmp_path, setenv, signer):
    (tmp_path / "config").write_text(f'[profile "my work"]\n{keys("config")}[profile both]\n{keys("config")}')
    (tmp_path / "secrets").write_text(f"[both]\n{keys('secrets')}")
    setenv(AWS_CONFIG_FILE=tmp_path / "config", AWS_SHARED_CREDENTIALS_FILE=tmp_path / "secrets")
    assert signer(f"{URL}?profile=my%20work") == ("config", "us-east-1", None)
    assert signer(f"{URL}?profile=both")[0] == "secrets"


def test_endpoints_rank_as_in_the_cli(configure, setenv, aws, signer):
    def endpoint(url=URL):
        return find_access(parse_url(url)).endpoint

    setenv(AWS_ENDPOINT_URL=None)
    profile = f"[default]\n{keys('k')}region = eu-west-1\n"
    configure(profile)
    assert endpoint() == "https://test.s3.eu-west-1.amazonaws.com"
    assert endpoint("s3://with.dots?region=cn-north-1") == "https://s3.cn-north-1.amazonaws.com.cn"
    configure(profile := profile + "endpoint_url = http://127.0.0.1:9/profile\n")
    assert endpoint().endswith("/profile")
    configure(profile + "services = mine\n[services mine]\ns3 =\n  endpoint_url = http://127.0.0.1:9/service\n")
    assert endpoint().endswith("/service")
    setenv(AWS_ENDPOINT_URL="http://127.0.0.1:9/any")
    assert endpoint().endswith("/any")
    setenv(AWS_ENDPOINT_URL_S3="http://127.0.0.1:9/s3")
    assert endpoint().endswith("/s3")
    assert signer(f"{URL}?endpoint={aws.url}")[0] == "k"
    setenv(AWS_IGNORE_CONFIGURED_ENDPOINT_URLS="true")
    assert endpoint().endswith("amazonaws.com")


@pytest.mark.parametrize("source", ["environment", "profile"])
def test_plain_keys_load_nothing_heavy(configure, setenv, source):
    if source == "profile":
        configure(f"[default]\n{keys('k')}")
    else:
        setenv(AWS_ACCESS_KEY_ID="k", AWS_SECRET_ACCESS_KEY="s")
    script = (
        "import sys; before = set(sys.modules); from packchain.stores import stack, location;"
        f"stack.open_store(location.parse_url({URL!r})).read_state(); print(*set(sys.modules) - before)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "obstore" in loaded
    assert not loaded & HEAVY_MODULES


def test_a_credential_process(configure, home, signer):
    (home / "keys").write_text(json.dumps({"Version": 1, "AccessKeyId": "process", "SecretAccessKey": "s"}))
    configure(f"[default]\ncredential_process = cat {home}/keys\n{keys('outranked')}")
    assert signer()[0] == "process"


def test_a_role_is_assumed_once_for_many_commands(configure, aws, signer):
    configure(f"[default]\n{keys('base')}role_arn = arn:aws:iam::123456789012:role/r\nsource_profile = default\n")
    assert signer() == signer() == ("AssumeRole", "us-east-1", "role-token")
    assert [request.method for request in aws.requests] == ["POST", "GET", "GET"]


def test_a_role_that_needs_mfa_never_reads_standard_input(configure):
    role = "role_arn = arn:aws:iam::123456789012:role/r\nsource_profile = default\nmfa_serial = device-123\n"
    configure(f"[default]\n{keys('base')}{role}")
    script = f"from packchain.stores import stack, location; stack.open_store(location.parse_url({URL!r}))"
    command = [sys.executable, "-c", script]
    result = subprocess.run(command, input="123456\n", capture_output=True, text=True, start_new_session=True)
    assert "needs an MFA code" in result.stderr


def test_web_identity(home, setenv, signer):
    (home / "token").write_text("a-web-token")
    setenv(AWS_WEB_IDENTITY_TOKEN_FILE=home / "token", AWS_ROLE_ARN="arn:aws:iam::123456789012:role/r")
    assert signer()[0] == "AssumeRoleWithWebIdentity"


def test_sso_works_while_logged_in(configure, home, monkeypatch, signer):
    start, cache = "https://sso.example.invalid/start", home / ".aws/sso/cache"
    monkeypatch.setattr("botocore.credentials.SSOProvider._SSO_TOKEN_CACHE_DIR", str(cache))
    configure(f"[default]\nsso_start_url = {start}\nsso_region = us-east-1\nsso_account_id = 1\nsso_role_name = r\n")
    with pytest.raises(AccessDenied, match="missing or expired; run `aws sso login`"):
        signer()
    cache.mkdir(parents=True)
    login = json.dumps({"accessToken": "t", "expiresAt": FAR_OFF})
    (cache / f"{hashlib.sha1(start.encode()).hexdigest()}.json").write_text(login)
    assert signer()[0] == "sso"


def test_a_container_role(aws, setenv, signer):
    setenv(AWS_CONTAINER_CREDENTIALS_FULL_URI=f"{aws.url}/container")
    assert signer()[0] == "container"


def test_instance_metadata_is_asked_only_when_allowed(aws, setenv, signer):
    with pytest.raises(AccessDenied, match="found no AWS credentials"):
        signer()
    assert aws.requests == []
    setenv(AWS_EC2_METADATA_DISABLED=None)
    assert signer()[0] == "instance"
    setenv(AWS_EC2_METADATA_SERVICE_ENDPOINT="http://127.0.0.1:9")
    with pytest.raises(AccessDenied, match="found no AWS credentials"):
        signer()


@pytest.mark.parametrize(
    ("config", "options", "kind", "match"),
    [
        ("", "?profile=absent", AccessDenied, "no AWS profile 'absent'"),
        ("[default]\naws_access_key_id = hunter2\n", "", AccessDenied, "without its secret"),
        (f"[default]\n{keys('hunter2é')}", "", AccessDenied, "copy them again"),
        ("[default]\nhunter2\n", "", InvalidInput, "not a valid INI file"),
        ("[default]\ncredential_process = echo hunter2\n", "", AccessDenied, "no usable credentials"),
        ("[default]\ncredential_process = ls hunter2\n", "", AccessDenied, "no usable credentials"),
        (f"[default]\n{keys('k')}ca_bundle = absent.pem\n", "", InvalidInput, "CA bundle"),
        (f"[default]\n{keys('k')}ca_bundle = .gitconfig\n", "", InvalidInput, "CA bundle.*PEM"),
    ],
)
def test_broken_settings_are_explained_and_not_quoted(configure, connect, config, options, kind, match):
    configure(config)
    with pytest.raises(kind, match=match) as caught:
        connect(URL + options)
    assert "hunter2" not in str(caught.value)
