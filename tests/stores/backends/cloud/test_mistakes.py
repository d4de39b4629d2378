"""Ordinary mistakes in settings: the message names what is at fault and a step that helps, and shows no secret."""

import warnings

import pytest

from packchain.errors import GitwalError, GitwalWarning
from packchain.stores.backends.cloud.aws import find_access
from packchain.stores.location import parse_url
from tests.support.fake_s3 import error
from tests.support.git import run
from tests.support.static_server import LoopbackServer, Reply

S3, AZ, GS = "s3://test/repo", "az://test/repo", "gs://test/repo"
CONFIG, CREDENTIALS = ".aws/config", ".aws/credentials"
KEYS = "aws_access_key_id = k\naws_secret_access_key = hunter2\n"
ROLE = "role_arn = arn:aws:iam::123456789012:role/r\n"
SSO = "sso_start_url = https://sso.example.invalid\nsso_region = us-east-1\nsso_account_id = 1\nsso_role_name = r\n"
ENV_KEYS = {"AWS_ACCESS_KEY_ID": "k", "AWS_SECRET_ACCESS_KEY": "hunter2"}
CLOSED_PORT = "http://127.0.0.1:9"


@pytest.fixture(autouse=True)
def server(cleanup, setenv):
    """Stands for every cloud and sign-in service, and gives each request its `reply`."""
    server = cleanup.enter_context(LoopbackServer(lambda _: server.reply))
    server.reply = error(403, "InvalidAccessKeyId")
    setenv(AWS_ACCESS_KEY_ID=None, AWS_SECRET_ACCESS_KEY=None, AWS_ENDPOINT_URL=server.url, GOOGLE_BASE_URL=server.url)
    setenv(AZURE_STORAGE_SERVICE_ENDPOINT=f"{server.url}/account", AZURE_AUTHORITY_HOST=server.url)
    return server


@pytest.fixture
def arrange(home, setenv):
    """Takes variables, which are in upper case, and files beneath the home folder."""

    def apply(settings):
        for name, value in settings.items():
            if name.isupper():
                setenv(**{name: value})
            else:
                (home / name).parent.mkdir(parents=True, exist_ok=True)
                (home / name).write_text(value)

    return apply


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GitwalWarning)
        result = call()
    return result, [str(warning.message) for warning in caught if warning.category is GitwalWarning]


@pytest.mark.parametrize(
    ("written", "extra"),
    [
        ('"hunter2"', "quotes"),
        ("'hunter2'", "quotes"),
        ('hunter2"', "quotes"),
        ("hunter2 # work", "a comment"),
        ("hunter2\t; work", "a comment"),
        ("hunter2".ljust(40, "A") + "#work", "a comment"),
        ('"hunter2" # work', "quotes and a comment"),
    ],
)
@pytest.mark.parametrize("key", ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"])
@pytest.mark.parametrize("file", [CREDENTIALS, CONFIG, None])
def test_quotes_or_a_comment_in_an_aws_key_get_a_warning(arrange, file, key, written, extra):
    keys = {"aws_access_key_id": "k", "aws_secret_access_key": "s", key: written}
    if file:
        arrange({file: "[default]\n" + "".join(f"{name} = {value}\n" for name, value in keys.items())})
    else:
        arrange({name.upper(): value for name, value in keys.items()})
    source = f"{key} of the profile 'default' in ~/{file}" if file else key.upper()

    if "\t" in written:  # No header can hold it.
        with pytest.warns(GitwalWarning) as caught, pytest.raises(GitwalError, match=source):
            find_access(parse_url(S3))
        said = [str(warning.message) for warning in caught]
    else:
        access, said = warnings_of(lambda: find_access(parse_url(S3)))
        assert written in access.config.values()

    assert len(said) == 1
    assert said[0].startswith(f"{source} has {extra} in it")
    assert "hunter2" not in said[0]


@pytest.mark.parametrize("secret", ["wJalr/XUtn+FEMI", "pass#word", "pass;word", "it's mine", "a//b"])
def test_the_odd_secrets_of_look_alikes_get_no_warning(arrange, secret):
    arrange({CREDENTIALS: f'# "work"\n[default]\naws_access_key_id = k\n  # mine\naws_secret_access_key = {secret}\n'})
    access, said = warnings_of(lambda: find_access(parse_url(S3)))
    assert (access.config["secret_access_key"], said) == (secret, [])


def test_git_shows_the_warning_once_and_then_the_refusal(arrange):
    arrange({CREDENTIALS: '[default]\naws_access_key_id = k\naws_secret_access_key = "hunter2"\n'})
    said = run("git", "ls-remote", f"gitwal::{S3}", check=False).stderr
    assert said.count("warning: aws_secret_access_key of the profile 'default' in ~/.aws/credentials has quotes") == 1
    assert "are wrong or expired" in said
    assert "hunter2" not in said


def test_a_real_server_s_refusal_of_a_key_with_a_comment_blames_the_key(s3, connect, setenv):
    s3.point_at(s3.server.port)
    setenv(AWS_ACCESS_KEY_ID="key # mine, for work", AWS_SECRET_ACCESS_KEY="s")
    with pytest.warns(GitwalWarning), pytest.raises(GitwalError, match="from AWS_ACCESS_KEY_ID are wrong"):
        connect(s3.url).read_state()


@pytest.mark.parametrize(
    ("settings", "source"),
    [
        (
            {
                CONFIG: f"[profile job]\n{ROLE}source_profile = me\n",
                CREDENTIALS: f"[me]\n{KEYS.rstrip()} # mine\n",
            },
            "aws_secret_access_key of the profile 'me'",
        ),
        (
            {CONFIG: f"[profile job]\n{ROLE}credential_source = Environment\n", **ENV_KEYS, "AWS_ACCESS_KEY_ID": '"k"'},
            "AWS_ACCESS_KEY_ID",
        ),
    ],
)
def test_the_keys_that_assume_a_role_are_checked_too(arrange, connect, settings, source):
    arrange(settings)
    with pytest.warns(GitwalWarning, match=source), pytest.raises(GitwalError, match="--profile job`"):
        connect(f"{S3}?profile=job")


@pytest.mark.parametrize(
    ("word", "is_on", "warns"),
    [("true", True, False), ("TRUE", True, False), ("1", False, True), ("yes", False, True), ("off", False, False)],
)
def test_aws_switches_are_on_only_for_true_as_in_the_cli(arrange, word, is_on, warns):
    arrange(ENV_KEYS | {"AWS_IGNORE_CONFIGURED_ENDPOINT_URLS": word})
    access, said = warnings_of(lambda: find_access(parse_url(S3)))
    assert access.endpoint.endswith("amazonaws.com") == is_on
    assert [message.partition(",")[0] for message in said] == (
        [f"AWS_IGNORE_CONFIGURED_ENDPOINT_URLS is '{word}'"] if warns else []
    )


@pytest.mark.parametrize(("pays", "words"), [("true", "true Requester 1 on yes y"), ("false", "FALSE 0 off no n")])
def test_every_word_for_who_pays(arrange, pays, words):
    for word in words.split():
        arrange(ENV_KEYS | {"AWS_REQUEST_PAYER": word})
        assert find_access(parse_url(S3)).config["request_payer"] == pays


AZURE_APP = {"AZURE_CLIENT_ID": "c", "AZURE_TENANT_ID": "t"}
GCLOUD_FILE = ".config/gcloud/application_default_credentials.json"
# The URL, the variables and files, and what the error must say.
MISTAKES = {
    "wrong keys in the environment": (S3, ENV_KEYS, "from AWS_ACCESS_KEY_ID are wrong.*; set it and AWS_SECRET_"),
    "a stale session token": (S3, ENV_KEYS | {"AWS_SESSION_TOKEN": "hunter2"}, "renew or unset AWS_SESSION_TOKEN"),
    "wrong keys in a profile": (
        f"{S3}?profile=work",
        ENV_KEYS | {CREDENTIALS: f"[work]\n{KEYS}"},
        "from the profile 'work' in ~/.aws/credentials are wrong.*; put current keys there",
    ),
    "no secret in the environment": (S3, {"AWS_ACCESS_KEY_ID": "k"}, "set AWS_SECRET_ACCESS_KEY"),
    "no secret in a profile": (
        S3,
        {CONFIG: "[default]\naws_access_key_id = k\n"},
        "'default' in ~/.aws/config comes without its secret; add aws_secret_access_key",
    ),
    "no keys in another file": (S3, {"AWS_SHARED_CREDENTIALS_FILE": "typo"}, "profile 'default' in typo; set AWS_"),
    "no keys in the chosen profile": (
        f"{S3}?profile=work",
        ENV_KEYS | {CONFIG: "[profile work]\n"},
        r"; run `aws configure --profile work`, or drop \?profile=",
    ),
    "an unknown profile": (S3, {"AWS_PROFILE": "my job"}, "correct AWS_PROFILE, or run .* --profile 'my job'`"),
    "a heading without `profile`": (f"{S3}?profile=work", {CONFIG: "[work]\n"}, r"config as \[profile work\]"),
    "a heading with `profile`": (f"{S3}?profile=work", {CREDENTIALS: "[profile work]\n"}, r"credentials as \[work\]"),
    "no heading": (S3, {CREDENTIALS: KEYS}, r"credentials is not a valid INI file; put a heading .* above line 1"),
    "a bare secret": (S3, {CREDENTIALS: "[default]\nhunter2\n"}, "write line 2 as"),
    "a repeated key": (S3, {CONFIG: f"[default]\n{SSO}{SSO}"}, r"cannot parse \S+/.aws/config; .* repeat no"),
    "an unknown source profile": (
        S3,
        {CONFIG: f"[default]\n{ROLE}source_profile = me\n"},
        "no AWS profile 'me' .*; correct source_profile of the profile 'default' in ~/.aws/config",
    ),
    "source profiles in a circle": (
        S3,
        {CONFIG: f"[default]\n{ROLE}source_profile = me\n[profile me]\n{ROLE}source_profile = default\n"},
        r"'default' in ~/.aws/config gave no usable credentials \(InfiniteLoopConfigError\)",
    ),
    "no SSO login behind a role": (
        S3,
        {CONFIG: f"[default]\n{ROLE}source_profile = me\n[profile me]\n{SSO}"},
        "run `aws sso login --profile me`",
    ),
    "a missing credential process": (
        S3,
        {"AWS_CONFIG_FILE": "mine", "mine": "[default]\ncredential_process = ./absent hunter2\n"},
        "'default' in mine, credential_process cannot start",
    ),
    "a missing web identity": (
        S3,
        {"AWS_WEB_IDENTITY_TOKEN_FILE": "absent", "AWS_ROLE_ARN": "arn:aws:iam::123456789012:role/r"},
        "^AWS_WEB_IDENTITY_TOKEN_FILE gave no usable credentials",
    ),
    "a region with a comment": (
        S3,
        {CONFIG: "[default]\nregion = eu-west-1 # Ireland\n"},
        "in region of the profile 'default' in ~/.aws/config",
    ),
    "an endpoint without a scheme": (S3, {"AWS_ENDPOINT_URL_S3": "127.0.0.1:9"}, "endpoint from AWS_ENDPOINT_URL_S3"),
    "an endpoint that is down": (
        f"{S3}?endpoint={CLOSED_PORT}",
        ENV_KEYS,
        r"check the endpoint in \?endpoint= \(in the URL or git config\) and the network",
    ),
    "a proxy that is down": (
        S3,
        ENV_KEYS | {"HTTP_PROXY": CLOSED_PORT},
        "AWS_ENDPOINT_URL and the proxy in HTTP_PROXY",
    ),
    "a missing CA bundle": (
        S3,
        {CONFIG: f"[default]\n{KEYS}ca_bundle = absent\n"},
        "correct ca_bundle of the profile 'default' in ~/.aws/config",
    ),
    "a wrong Azure key": (AZ, {"AZURE_STORAGE_KEY": "aHVudGVy"}, "from AZURE_STORAGE_KEY are wrong.*current key there"),
    "a malformed saved Azure key": (
        AZ,
        {".azure/config": "[storage]\nkey = hunter2!\n"},
        r"from \[storage\] in ~/.azure/config .* malformed",
    ),
    "an Azure account in capitals": (AZ, {"AZURE_STORAGE_ACCOUNT": "Mine"}, "name from AZURE_STORAGE_ACCOUNT is not"),
    "half a connection string": (
        AZ,
        {"AZURE_STORAGE_CONNECTION_STRING": "DefaultEndpointsProtocol=https"},
        "^AZURE_STORAGE_CONNECTION_STRING has neither AccountName",
    ),
    "a connection string without a key": (
        AZ,
        {"AZURE_STORAGE_CONNECTION_STRING": f"BlobEndpoint={CLOSED_PORT}/a", "AZURE_STORAGE_KEY": "hunter2"},
        "add AccountKey or SharedAccessSignature to AZURE_STORAGE_CONNECTION_STRING",
    ),
    "a client secret without a tenant": (AZ, {"AZURE_CLIENT_SECRET": "hunter2"}, "AZURE_CLIENT_ID and AZURE_TENANT_ID"),
    "a wrong client secret": (AZ, AZURE_APP | {"AZURE_CLIENT_SECRET": "hunter2"}, "from AZURE_CLIENT_SECRET are wrong"),
    "a missing federated token": (
        AZ,
        AZURE_APP | {"AZURE_FEDERATED_TOKEN_FILE": "absent"},
        "the file in AZURE_FEDERATED_TOKEN_FILE cannot be read",
    ),
    "a stale Google token": (GS, {"GOOGLE_OAUTH_ACCESS_TOKEN": "hunter2"}, "from GOOGLE_OAUTH_ACCESS_TOKEN.*unset it"),
    "a garbled Google key file": (
        GS,
        {"GOOGLE_APPLICATION_CREDENTIALS": "key", "key": "hunter2"},
        r"GOOGLE_APPLICATION_CREDENTIALS \(key\) are not .*; name the path",
    ),
    "a garbled gcloud login": (GS, {GCLOUD_FILE: "hunter2"}, "credentials.json are not .*; run `gcloud auth applic"),
    "a federated identity without gcloud": (
        GS,
        {"GOOGLE_APPLICATION_CREDENTIALS": "key", "key": '{"type": "external_account"}', "PATH": "/absent"},
        r"\(key\) need `gcloud`",
    ),
}


@pytest.mark.parametrize(("url", "settings", "expected"), MISTAKES.values(), ids=MISTAKES)
def test_an_error_names_what_is_at_fault(arrange, connect, url, settings, expected):
    arrange(settings)
    with pytest.raises(GitwalError, match=expected) as caught:
        connect(url).read_state()
    message = str(caught.value)
    assert message.isprintable()
    assert "; " in message
    assert "hunter2" not in message


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        (error(403, "AccessDenied"), "access denied for AWS_ACCESS_KEY_ID"),
        (error(400, "ExpiredToken"), "from AWS_ACCESS_KEY_ID have expired; set it"),
        (error(400, "AuthorizationHeaderMalformed", "the Credential is mal-formed"), "AWS_ACCESS_KEY_ID are wrong"),
        (Reply(404, b"<html>"), "check the endpoint in AWS_ENDPOINT_URL and the bucket"),
        (Reply(507), "free some space"),
    ],
)
def test_a_store_s_answer_is_traced_to_a_setting(arrange, connect, server, reply, expected):
    arrange(ENV_KEYS)
    server.reply = reply
    with pytest.raises(GitwalError, match=expected):
        connect(S3).read_state()
