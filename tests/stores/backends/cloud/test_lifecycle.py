"""The lifecycle rules in ops/policies free old versions of one remote, and nothing else.

No test server waits a month, so each format is read here as its provider documents it.
"""

import json
import os
import uuid
from pathlib import Path
from typing import NamedTuple

import botocore.session
import pytest

POLICIES = Path(__file__).parents[4] / "ops/policies"


class Version(NamedTuple):
    key: str
    days_since_written: int
    days_since_replaced: int | None


def load(provider):
    text = (POLICIES / f"{provider}-lifecycle.json").read_text()
    return json.loads(text.replace("PREFIX", "repo").replace("CONTAINER", "test"))


def s3_deletes(version):
    (rule,) = load("s3")["Rules"]
    if rule["Status"] != "Enabled" or not version.key.startswith(rule["Filter"]["Prefix"]):
        return False
    if version.days_since_replaced is None:
        return bool({"Days", "Date"} & rule["Expiration"].keys())
    return version.days_since_replaced >= rule["NoncurrentVersionExpiration"]["NoncurrentDays"]


def gcs_deletes(version):
    (rule,) = load("gcs")["rule"]
    meets = {
        "isLive": lambda live: live == (version.days_since_replaced is None),
        "daysSinceNoncurrentTime": lambda days: (version.days_since_replaced or 0) >= days,
        "matchesPrefix": lambda prefixes: version.key.startswith(tuple(prefixes)),
    }
    return rule["action"] == {"type": "Delete"} and all(meets[name](value) for name, value in rule["condition"].items())


def azure_deletes(version):
    (rule,) = load("azure")["rules"]
    filters, actions = rule["definition"]["filters"], rule["definition"]["actions"]
    action = actions.get("baseBlob" if version.days_since_replaced is None else "version")
    if not (rule["enabled"] and action and f"test/{version.key}".startswith(tuple(filters["prefixMatch"]))):
        return False
    return version.days_since_written > action["delete"]["daysAfterCreationGreaterThan"]


@pytest.mark.parametrize("deletes", [s3_deletes, gcs_deletes, azure_deletes])
def test_a_rule_frees_only_what_was_deleted_or_replaced(deletes):
    for name in ("state.yaml", "objects/a"):
        assert deletes(Version(f"repo/{name}", 40, 31))
        assert not deletes(Version(f"repo/{name}", 9999, None))
        assert not deletes(Version(f"repo/{name}", 20, 10))
        assert not deletes(Version(f"repo-neighbour/{name}", 40, 31))
    # Azure alone counts from the writing, as the manual warns.
    assert deletes(Version("repo/objects/a", 400, 1)) == (deletes is azure_deletes)


def test_a_versioned_bucket_keeps_what_gc_deletes_and_takes_the_rule(s3, connect):
    client = botocore.session.Session().create_client("s3", endpoint_url=os.environ["AWS_ENDPOINT_URL"])
    bucket = {"Bucket": f"versioned-{uuid.uuid4().hex[:8]}"}
    client.create_bucket(**bucket)
    client.put_bucket_versioning(**bucket, VersioningConfiguration={"Status": "Enabled"})
    store = connect(f"s3://{bucket['Bucket']}/repo")
    store.swap_state(b"live", store.swap_state(b"old state", None))
    store.delete([store.write(b"garbage")])
    client.put_bucket_lifecycle_configuration(**bucket, LifecycleConfiguration=load("s3"))
    assert client.get_bucket_lifecycle_configuration(**bucket)["Rules"] == load("s3")["Rules"]
    kept = client.list_object_versions(**bucket)["Versions"]
    freed = {v["Size"]: s3_deletes(Version(v["Key"], 31, None if v["IsLatest"] else 31)) for v in kept}
    assert freed == {len("live"): False, len("old state"): True, len("garbage"): True}
