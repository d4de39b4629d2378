"""Each file in ops/policies is enforced on real requests, and must allow just what the manual says.

No test server understands these formats, so each is translated: for S3 by a relay, for Azure into a SAS,
and for GCS into a token of the fake.
"""

import json
import re
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from packchain.errors import AccessDenied
from tests.support.faulty_relay import error_reply

ROOT = Path(__file__).parents[4]
GCS_ROLES = {
    "roles/storage.legacyBucketReader": {"list"},
    "roles/storage.legacyObjectReader": {"get"},
    "roles/storage.objectCreator": {"create"},
    "roles/storage.objectUser": {"get", "list", "create", "delete"},
}
AZURE_BLOBS = "Microsoft.Storage/storageAccounts/blobServices/containers/blobs/"


def enforce_on_s3(bucket, policy, setenv):
    def needs(request):
        resource = f"arn:aws:s3:::{request.path.strip('/')}"
        if "delete" in request.query:
            keys = re.findall("<Key>(.*?)</Key>", request.body.decode())
            return [("s3:DeleteObject", f"{resource}/{key}") for key in keys]
        if "list-type" in request.query:
            return [("s3:ListBucket", resource)]
        reads = request.method != "PUT" or "if-match" in request.headers
        return [("s3:GetObject", resource)] * reads + [("s3:PutObject", resource)] * (request.method == "PUT")

    def allowed(action, resource):
        return any(
            statement["Effect"] == "Allow" and action in statement["Action"] and fnmatchcase(resource, pattern)
            for statement in policy["Statement"]
            for pattern in statement["Resource"]
        )

    denied = error_reply(403, "AccessDenied")
    bucket.relay().rewrite = lambda request: request if all(allowed(*n) for n in needs(request)) else denied


def enforce_on_azure(bucket, policy, setenv):
    letters = {"read": "rl", "write": "w", "delete": "d"}
    granted = "".join(letters[action.removeprefix(AZURE_BLOBS)] for action in policy["DataActions"])
    token = bucket.server.sas("".join(sorted(granted, key="rwdl".index)))
    setenv(AZURE_STORAGE_CONNECTION_STRING=f"BlobEndpoint={bucket.server.endpoint()};SharedAccessSignature={token}")


def enforce_on_gcs(bucket, policy, setenv):
    def holds(clause, resource):
        exact, start = re.fullmatch(r"resource\.name(?: == '(.*)'|\.startsWith\('(.*)'\))", clause).groups()
        return resource == exact if exact else resource.startswith(start)

    def applies(binding, name):
        if "condition" not in binding:
            return True
        clauses = binding["condition"]["expression"].split(" || ")
        return any(holds(clause, f"projects/_/buckets/test/objects/{name}") for clause in clauses)

    bucket.server.tokens["role"] = lambda permission, name: any(
        permission in GCS_ROLES[binding["role"]] and applies(binding, name) for binding in policy["bindings"]
    )
    setenv(CLOUDSDK_AUTH_ACCESS_TOKEN="role")


ENFORCERS = {"s3": enforce_on_s3, "azure": enforce_on_azure, "gcs": enforce_on_gcs}


def documented_rights(role):
    row = re.search(rf"^\| `{role}` \|(.*)\|$", (ROOT / "docs/guides/providers.md").read_text(), re.MULTILINE)
    return [cell.strip() == "yes" for cell in row[1].split("|")]


def succeeds(call):
    try:
        call()
    except AccessDenied:
        return False
    return True


@pytest.mark.parametrize("role", ["reader", "pusher", "gc"])
@pytest.mark.parametrize("provider", ENFORCERS)
def test_a_policy_grants_what_the_manual_says(request, connect, setenv, provider, role):
    bucket = request.getfixturevalue(provider)
    admin = connect(bucket.url)
    version, id = admin.swap_state(b"state", None), admin.write(b"object")
    text = (ROOT / f"ops/policies/{provider}-{role}.json").read_text()
    policy = json.loads(text.replace("BUCKET", "test").replace("PREFIX", bucket.url.rpartition("/")[2]))
    ENFORCERS[provider](bucket, policy, setenv)
    store = connect(bucket.url)

    def fetch():
        assert (store.read_state().data, store.read(id)) == (b"state", b"object")
        assert list(store.list_objects()) == [(id, 6)]

    def push():
        store.prepare()
        store.write_many([b"new", b"new"])
        store.swap_state(b"newer", version)

    def collect():
        store.delete([id])
        store.clear_unfinished(float("inf"))

    assert [succeeds(step) for step in (fetch, push, collect)] == documented_rights(role)
    if provider != "azure":  # Its roles are assigned for a whole container.
        neighbour = connect(f"{bucket.url}-neighbour")
        assert not succeeds(neighbour.read_state)
        assert not succeeds(lambda: neighbour.write(b"object"))
