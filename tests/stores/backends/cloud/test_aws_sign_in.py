"""`aws login` and `credential_process`, through git."""

import hashlib
import json
import os
import pty
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from packchain.errors import AccessDenied
from packchain.stores.backends.cloud import aws_process
from tests.support.fake_s3 import FakeS3
from tests.support.git import TIMEOUT, Repo, complaint, run
from tests.support.static_server import Reply

URL = "s3://test/repo"
LIST = ("git", "ls-remote", f"gitwal::{URL}")
SESSION = "arn:aws:iam::123456789012:user/me"
ROLE = "role_arn = arn:aws:iam::123456789012:role/r\nsource_profile = source\n[profile source]\n"
ASSUMED = (
    b"<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>role</AccessKeyId>"
    b"<SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken><Expiration>2099-01-01T00:00:00Z</Expiration>"
    b"</Credentials></AssumeRoleResult></AssumeRoleResponse>"
)


@pytest.fixture(autouse=True)
def aws(cleanup, setenv, home):
    """S3, and beside it STS and the sign-in service, whose answer a test puts in `renewal`."""
    server = cleanup.enter_context(FakeS3())
    as_s3 = server.answer
    server.answer = lambda request: (
        server.renewal
        if request.path == "/v1/token"
        else Reply(200, ASSUMED)
        if request.path == "/"
        else as_s3(request)
    )
    setenv(AWS_ACCESS_KEY_ID=None, AWS_SECRET_ACCESS_KEY=None, AWS_ENDPOINT_URL=server.url)
    (home / ".aws/login/cache").mkdir(parents=True)
    return server


def signer(request):
    return request.headers["authorization"].partition("Credential=")[2].partition("/")[0]


def in_minutes(minutes):
    return (datetime.now(UTC) + timedelta(minutes=minutes)).strftime("%Y-%m-%dT%H:%M:%SZ")


@pytest.fixture
def log_in(home):
    """Leaves what `aws login` does, and returns the file with the tokens."""
    (home / ".aws/config").write_text(f"[default]\nlogin_session = {SESSION}\n")

    def save(minutes_left):
        key = ec.generate_private_key(ec.SECP256R1()).private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
        )
        keys = {"accessKeyId": "saved", "secretAccessKey": "hunter2", "sessionToken": "t", "accountId": "1"}
        login = {
            "refreshToken": "hunter2",
            "clientId": "arn:aws:signin:::devtools/same-device",
            "dpopKey": key.decode(),
        }
        file = home / f".aws/login/cache/{hashlib.sha256(SESSION.encode()).hexdigest()}.json"
        file.write_text(json.dumps(login | {"accessToken": keys | {"expiresAt": in_minutes(minutes_left)}}))
        return file

    return save


def test_a_login_is_used_and_renewed(aws, log_in, connect, tmp_path):
    log_in(600)
    connect(URL).read_state()
    assert list(map(signer, aws.asked)) == ["saved"]
    file = log_in(-1)
    keys = {"accessKeyId": "renewed", "secretAccessKey": "s", "sessionToken": "t"}
    answer = {"accessToken": keys, "tokenType": "aws_sigv4", "expiresIn": 900, "refreshToken": "next"}
    aws.renewal = Reply(200, json.dumps(answer).encode())
    Repo.init(tmp_path / "repo", origin=f"gitwal::{URL}").commit_and_push()
    assert "dpop" in aws.asked[1].headers
    assert set(map(signer, aws.asked[2:])) == {"renewed"}
    assert json.loads(file.read_text())["refreshToken"] == "next"


@pytest.mark.parametrize(
    ("cause", "advice"),
    [("TOKEN_EXPIRED", "expired; run `aws login`"), ("INSUFFICIENT_PERMISSIONS", "signin:CreateOAuth2Token")],
)
def test_a_login_that_cannot_be_renewed(aws, log_in, cause, advice):
    log_in(-1)
    body = json.dumps({"error": cause, "message": "hunter2"}).encode()
    aws.renewal = Reply(401, body, {"x-amzn-errortype": "AccessDeniedException"})
    result = run(*LIST, check=False)
    assert advice in complaint(result)
    assert "hunter2" not in result.stderr


def test_a_missing_login_and_a_missing_crt_are_told_apart(log_in, connect, monkeypatch):
    with pytest.raises(AccessDenied, match="missing or expired; run `aws login`"):
        connect(URL)
    log_in(600)
    monkeypatch.setattr("botocore.credentials.EC", None)
    with pytest.raises(AccessDenied, match=r"pip install 'gitwal\[s3\]'"):
        connect(URL)


@pytest.fixture
def process(home):
    """A process that asks for a code and puts it in its key. Returns the file that counts its runs."""

    def install(role="", minutes_left=5):
        keys = {"Version": 1, "AccessKeyId": "code%s", "SecretAccessKey": "s", "Expiration": in_minutes(minutes_left)}
        script = f"echo >>{home}/runs; printf 'MFA code: ' >&2; read -r code; printf '{json.dumps(keys)}' \"$code\""
        (home / "process").write_text(script)
        (home / ".aws/config").write_text(f"[default]\n{role}credential_process = sh {home}/process\n")
        return home / "runs"

    return install


@pytest.mark.parametrize("role", ["", ROLE], ids=["itself", "as a role's source"])
def test_without_a_terminal_a_process_gets_end_of_input_and_runs_once(aws, process, tmp_path, role):
    runs = process(role)
    repo = Repo.init(tmp_path / "repo", origin=f"gitwal::{URL}")
    repo.commit()
    assert "MFA" not in repo.push().stderr
    assert signer(aws.asked[0]) == "code"
    assert runs.read_text() == "\n"


@pytest.mark.parametrize(("prompts", "key"), [("1", "code123456"), ("0", "code")])
def test_a_process_asks_at_the_terminal_unless_git_may_not(aws, process, setenv, prompts, key):
    process()
    setenv(GIT_TERMINAL_PROMPT=prompts)
    screen, terminal = pty.openpty()
    os.write(screen, b"123456\n")
    log_on = "import os, sys; os.login_tty(int(sys.argv[1])); os.execvp(sys.argv[2], sys.argv[2:])"
    subprocess.run([sys.executable, "-c", log_on, str(terminal), *LIST], pass_fds=[terminal], timeout=TIMEOUT)
    os.write(terminal, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert signer(aws.asked[0]) == key
    assert (b"MFA code: " in shown) == (prompts == "1")


def test_a_process_serves_every_store_and_region_until_its_keys_run_out(aws, process, connect, monkeypatch):
    runs = process()
    aws.region = "eu-west-2"
    assert connect(URL).read_state() is connect(f"{URL}-too").read_state() is None
    assert runs.read_text() == "\n"
    later = aws_process.time.time() + 270
    monkeypatch.setattr(aws_process, "time", type("Clock", (), {"time": lambda: later}))
    connect(URL)
    assert runs.read_text() == "\n\n"


def test_a_process_that_cannot_start(home, connect):
    (home / ".aws/config").write_text(f"[default]\ncredential_process = {home}/absent --key hunter2\n")
    with pytest.raises(AccessDenied, match=r"credential_process cannot start \(No such file") as caught:
        connect(URL)
    assert "hunter2" not in str(caught.value)
