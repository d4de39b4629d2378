"""Credentials for Azure and GCS. The CLIs, sign-in services and metadata services are local mocks."""

import base64
import json
import os
import time

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from packchain.errors import AccessDenied
from packchain.stores.backends.cloud import azure as azure_access
from packchain.stores.backends.cloud import google as google_access
from packchain.stores.backends.cloud.tokens import RenewingToken, Token
from packchain.stores.location import parse_url
from tests.support.faulty_relay import error_reply
from tests.support.static_server import LoopbackServer, Reply

AZ, GS = "az://test/repo", "gs://test/repo"


def answer_as_cloud(request):
    if b"wrong-secret" in request.body:
        return Reply(401, b'{"error": "invalid_client"}')
    if request.path.endswith("/token"):
        return Reply(200, json.dumps({"access_token": request.path, "expires_in": 3600}).encode())
    return error_reply(404, "NoSuchKey")


@pytest.fixture
def cloud(cleanup, setenv, cli):
    server = cleanup.enter_context(LoopbackServer(answer_as_cloud))
    setenv(AZURE_STORAGE_ACCOUNT="account", AZURE_STORAGE_SERVICE_ENDPOINT=server.url, GOOGLE_BASE_URL=server.url)
    setenv(AZURE_POD_IDENTITY_AUTHORITY_HOST=server.url, AZURE_AUTHORITY_HOST=server.url)
    setenv(GCE_METADATA_HOST=f"127.0.0.1:{server.port}", GCE_METADATA_IP=f"127.0.0.1:{server.port}")
    return server


@pytest.fixture
def cli(home, setenv):
    """Puts a shell script in the place of `az` and `gcloud`."""

    def install(script):
        for name in ("az", "gcloud"):
            save(home / "bin" / name, f"#!/bin/sh\n{script}\n").chmod(0o755)

    install("exit 1")
    setenv(PATH=f"{home}/bin{os.pathsep}{os.environ['PATH']}")
    return install


@pytest.fixture
def bearer(cloud, connect):
    def ask(url):
        assert connect(url).read_state() is None
        return cloud.requests[-1].headers["authorization"].removeprefix("Bearer ")

    return ask


def save(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize("source", ["key", "sas", "sas with a question mark", "config file"])
def test_azure_keys_and_signatures(azure, connect, setenv, home, source):
    server = azure.server
    setenv(AZURE_STORAGE_CONNECTION_STRING=None)
    if source == "config file":
        save(home / ".azure/config", f"[storage]\naccount = {server.ACCOUNT}\nkey = {server.KEY}\n")
    elif source == "key":
        setenv(AZURE_STORAGE_ACCOUNT=server.ACCOUNT, AZURE_STORAGE_KEY=server.KEY)
    else:
        setenv(AZURE_STORAGE_SAS_TOKEN="?" * (source != "sas") + server.sas("rw"))
    store = connect(f"{azure.url}?endpoint={server.endpoint()}")
    assert store.read(store.write(b"object")) == b"object"


def test_a_connection_string_names_its_cloud_and_beats_other_variables(setenv):
    setenv(AZURE_STORAGE_ACCOUNT="other", AZURE_STORAGE_KEY="b3RoZXI=")
    setenv(AZURE_STORAGE_CONNECTION_STRING="AccountName=acct;AccountKey=a2V5cw==;EndpointSuffix=core.example;")
    access = azure_access.find_access(parse_url(AZ))
    assert (access.endpoint, access.config["account_key"]) == ("https://acct.blob.core.example", "a2V5cw==")
    assert "a2V5cw" not in repr(access)


def test_a_saved_azure_key_is_not_sent_to_another_account(cloud, connect, home):
    save(home / ".azure/config", "[storage]\naccount = other\nkey = a2V5cw==\n")
    with pytest.raises(AccessDenied, match="found no Azure credentials"):
        connect(AZ)


def test_an_azure_key_that_is_not_base64(cloud, connect, setenv):
    setenv(AZURE_STORAGE_KEY="hunter2!")
    with pytest.raises(AccessDenied, match="malformed"):
        connect(AZ)


def test_an_azure_service_principal_and_workload_identity(bearer, setenv, home):
    setenv(AZURE_STORAGE_TENANT_ID="stray")
    setenv(AZURE_CLIENT_ID="client", AZURE_TENANT_ID="tenant", AZURE_CLIENT_SECRET="secret")
    assert bearer(AZ) == "/tenant/oauth2/v2.0/token"
    setenv(AZURE_CLIENT_SECRET="wrong-secret")
    with pytest.raises(AccessDenied, match="signing in failed"):
        bearer(AZ)
    setenv(AZURE_CLIENT_SECRET=None, AZURE_FEDERATED_TOKEN_FILE=save(home / "jwt", "a-token"))
    assert bearer(AZ) == "/tenant/oauth2/v2.0/token"


def test_the_azure_cli(bearer, cli, home):
    save(home / ".azure/azureProfile.json", '{"subscriptions": [{"tenantId": "t"}]}')
    with pytest.raises(AccessDenied, match="run `az login`"):
        bearer(AZ)
    cli("""echo '{"accessToken": "'"$2 $4"'", "expires_on": 4000000000}'""")
    assert bearer(AZ) == "get-access-token https://storage.azure.com/"


def test_gcloud_serves_its_login_and_the_credentials_that_obstore_cannot_read(bearer, cli, home):
    cli('echo "$@" "$CLOUDSDK_CORE_CHECK_GCE_METADATA"')
    (home / ".config/gcloud/legacy_credentials/me").mkdir(parents=True)
    assert bearer(GS) == "auth print-access-token false"
    save(home / ".config/gcloud/application_default_credentials.json", '{"type": "external_account"}')
    assert bearer(GS) == "auth application-default print-access-token false"


def test_a_google_user_s_default_credentials_go_to_obstore(cloud, setenv, home):
    setenv(CLOUDSDK_CONFIG=home / "gcloud")
    path = save(home / "gcloud/application_default_credentials.json", '{"type": "authorized_user"}')
    assert google_access.find_access(parse_url(GS)).config["application_credentials"] == str(path)


def test_a_google_service_account_signs_its_own_token(bearer, setenv, home):
    pem = rsa.generate_private_key(65537, 2048).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    key = {
        "type": "service_account",
        "private_key": pem.decode(),
        "private_key_id": "1",
        "client_email": "ci@x",
    }
    setenv(GOOGLE_APPLICATION_CREDENTIALS=save(home / "key.json", json.dumps(key)))
    assert json.loads(base64.urlsafe_b64decode(bearer(GS).split(".")[1] + "=="))["iss"] == "ci@x"


@pytest.mark.parametrize("content", [None, "hunter2", "[]", '{"type": "service_account", "a": "hunter2"}'])
def test_an_unusable_google_key_file(cloud, connect, setenv, home, content):
    setenv(GOOGLE_APPLICATION_CREDENTIALS=save(home / "key", content) if content else '{"key": "hunter2"}')
    with pytest.raises(AccessDenied, match="credentials") as caught:
        connect(GS)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(("url", "header"), [(AZ, "metadata"), (GS, "metadata-flavor")])
def test_the_machine_s_identity_is_asked_only_when_allowed(cloud, bearer, setenv, url, header):
    with pytest.raises(AccessDenied, match=r"found no (Azure|Google) credentials"):
        bearer(url)
    assert cloud.requests == []
    setenv(AWS_EC2_METADATA_DISABLED=None)
    assert bearer(url) == cloud.requests[0].path
    assert header in cloud.requests[0].headers
    setenv(AZURE_POD_IDENTITY_AUTHORITY_HOST="http://127.0.0.1:9", GCE_METADATA_HOST="127.0.0.1:9")
    with pytest.raises(AccessDenied, match=r"found no (Azure|Google) credentials"):
        bearer(url)


def test_the_identity_of_an_azure_app_service(cloud, bearer, setenv):
    setenv(AWS_EC2_METADATA_DISABLED=None, IDENTITY_ENDPOINT=f"{cloud.url}/msi/token", IDENTITY_HEADER="proof")
    assert bearer(AZ) == "/msi/token"
    assert cloud.requests[0].headers["x-identity-header"] == "proof"


def test_a_token_is_renewed_only_as_it_runs_out():
    tokens = iter([Token("old", time.time() + 5), Token("new", time.time() + 3600)])
    provider = RenewingToken(lambda: next(tokens))
    assert [provider()["token"], provider()["token"]] == ["new", "new"]
