"""Variables that other programs use, and that obstore would pick up."""

import json
import subprocess

import pytest

from tests.support.git import Repo

ADDRESS = "deploy@project.iam.gserviceaccount.com"
FOREIGN_VARIABLES = {
    "s3": {
        "AWS_S3_EXPRESS": "true",
        "AWS_COPY_IF_NOT_EXISTS": "dynamo:locks",
        "AWS_UNSIGNED_PAYLOAD": "maybe",
        "AWS_SERVER_SIDE_ENCRYPTION": "",
        "AWS_REQUEST_PAYER": "",
    },
    "azure": {
        "AZURE_SKIP_SIGNATURE": "true",
        "AZURE_STORAGE_USE_EMULATOR": "true",
        "AZURITE_BLOB_STORAGE_URL": "http://127.0.0.1:9",
        "AZURE_STORAGE_ENCRYPTION_KEY": "",
    },
    "gcs": {
        "SERVICE_ACCOUNT": ADDRESS,
        "GOOGLE_SERVICE_ACCOUNT": ADDRESS,
        "GOOGLE_SERVICE_ACCOUNT_KEY": "",
        "GOOGLE_SKIP_SIGNATURE": "true",
    },
}


@pytest.mark.parametrize("provider", FOREIGN_VARIABLES)
def test_foreign_variables_change_nothing_and_stay_set_for_other_programs(request, connect, setenv, provider):
    bucket = request.getfixturevalue(provider)
    setenv(**FOREIGN_VARIABLES[provider])
    store = connect(bucket.url)
    assert store.read(store.write(b"object")) == b"object"
    inherited = subprocess.check_output(["env"], text=True).splitlines()
    assert {f"{name}={value}" for name, value in FOREIGN_VARIABLES[provider].items()} <= set(inherited)


def test_git_pushes_to_gcs_beside_a_service_account_variable(gcs, setenv, tmp_path):
    setenv(SERVICE_ACCOUNT=ADDRESS)
    Repo.init(tmp_path / "repo", origin=f"gitwal::{gcs.url}").commit_and_push()
    assert any(name.endswith("/state.yaml") for name in gcs.server.blobs)


@pytest.mark.parametrize(
    "name", ["GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_PATH", "GOOGLE_SERVICE_ACCOUNT_KEY"]
)
def test_a_key_under_obstore_s_own_names_is_still_used(gcs, connect, setenv, home, name):
    key = json.dumps({"private_key": "", "private_key_id": "", "client_email": "", "disable_oauth": True})
    (home / "key.json").write_text(key)
    setenv(CLOUDSDK_AUTH_ACCESS_TOKEN=None, SERVICE_ACCOUNT=ADDRESS, GOOGLE_SERVICE_ACCOUNT=ADDRESS)
    setenv(GCE_METADATA_HOST="127.0.0.1:9", GCE_METADATA_IP="127.0.0.1:9")
    setenv(**{name: key if name.endswith("KEY") else home / "key.json"})
    gcs.server.tokens[""] = gcs.server.tokens["Bearer"] = lambda *_: True  # That key signs nothing.
    assert connect(gcs.url).read_state() is None
