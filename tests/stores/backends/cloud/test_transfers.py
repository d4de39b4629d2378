"""What goes over the wire to a bucket: how many requests, and what happens when they fail."""

import os
import subprocess
import sys

import pytest

from packchain.errors import InvalidInput, ObjectDamaged, StateDamaged, StoreUnavailable
from packchain.stores.backends.cloud.bucket import RESUME_BYTES
from packchain.stores.backends.cloud.connect import upload_file
from packchain.stores.interface import MAX_STORED_BYTES, SwapConflict, content_id
from packchain.stores.location import parse_url
from packchain.stores.stack import open_store
from packchain.stores.wrappers.retrying_store import RetryingStore
from tests.support.faulty_relay import QUICK_FAULTS, Fault
from tests.support.static_server import Reply

LARGE = os.urandom(RESUME_BYTES)


def methods(relay):
    asked = [request.method for request in relay.requests]
    relay.requests.clear()
    return asked


def test_each_step_of_a_push_is_one_request_from_one_pool_of_connections(bucket, connect):
    connect(bucket.url).swap_state(b"first", None)
    relay = bucket.relay()
    store = connect(bucket.url)
    for number in range(5):
        state = store.read_state()
        store.read(store.write(LARGE[:-1]))
        store.flush()
        store.swap_state(b"%d" % number, state.version)
        assert methods(relay) == ["GET", "PUT", "GET", "PUT"]
    # Not one: a connection returns to the pool a moment after its reply, and may be too late for the next.
    assert relay.connections < 5


def test_a_cdn_is_told_to_keep_objects_and_never_the_state(bucket, connect):
    relay = bucket.relay()
    store = connect(bucket.url)
    store.write(b"object")
    store.swap_state(b"state", None)
    sent = [r.headers.get("x-ms-blob-cache-control") or r.headers["cache-control"] for r in relay.requests]
    assert sent == ["max-age=31536000, immutable", "no-store"]


def test_a_large_object_is_not_sent_twice_and_a_new_remote_does_not_ask(bucket, connect):
    relay = bucket.relay()
    creator = connect(bucket.url)
    creator.swap_state(b"state", None)
    id = creator.write(LARGE)
    assert methods(relay) == ["PUT", "PUT"]
    resumed = connect(bucket.url)
    assert resumed.write(LARGE) == id
    assert methods(relay) == ["HEAD"]
    resumed.write(LARGE[::-1])
    assert methods(relay) == ["HEAD", "PUT"]


def test_an_object_of_the_wrong_size_is_sent_again(gcs, connect, tmp_path):
    (tmp_path / "half").write_bytes(LARGE[:1000])
    upload_file(parse_url(f"{gcs.url}/objects/{content_id(LARGE)}"), str(tmp_path / "half"))
    assert connect(gcs.url).read(connect(gcs.url).write(LARGE)) == LARGE


@pytest.mark.parametrize("fault", QUICK_FAULTS)
def test_a_spoilt_swap_is_sent_once_and_left_in_doubt(bucket, connect, fault):
    relay = bucket.relay()
    store = RetryingStore(connect(bucket.url))
    state = (None, None)
    for data in (b"created", b"replaced"):
        relay.inject(fault, "PUT")
        with pytest.raises(StoreUnavailable):
            store.swap_state(data, state[1])
        assert methods(relay) == ["PUT"]
        landed = fault in (Fault.DROP_REPLY, Fault.APPLY_THEN_500)
        state = store.read_state() or state
        assert (state[0] == data) == landed
        state = state if landed else (data, store.swap_state(data, state[1]))
        relay.requests.clear()


def test_a_lost_swap_is_not_sent_again(bucket, connect):
    relay = bucket.relay()
    store = connect(bucket.url)
    stale = store.swap_state(b"first", None)
    store.swap_state(b"second", stale)
    relay.requests.clear()
    with pytest.raises(SwapConflict):
        store.swap_state(b"late", stale)
    assert methods(relay).count("PUT") == 1


@pytest.mark.parametrize("fault", QUICK_FAULTS)
def test_everything_but_a_swap_rides_out_a_fault(bucket, connect, fault, no_pauses):
    relay = bucket.relay()
    store = RetryingStore(connect(bucket.url))
    version = store.swap_state(b"state", None)
    id = content_id(b"object")
    for call, result in [
        (lambda: store.write(b"object"), id),
        (lambda: store.read(id), b"object"),
        (lambda: store.exists(id), True),
        (store.read_state, (b"state", version)),
        (lambda: list(store.list_objects()), [(id, 6)]),
        (lambda: store.delete([id]), None),
        (lambda: store.exists(id), False),
    ]:
        relay.inject(fault)
        assert call() == result
    assert len(relay.injected) == 7


def test_parallel_transfers_survive_random_faults(bucket, no_pauses):
    relay = bucket.relay(rate=0.1, seed=1)
    store = open_store(parse_url(bucket.url))
    objects = [b"%d" % number for number in range(30)]
    ids = store.write_many(objects)
    store.flush()
    assert list(store.read_many(ids)) == objects
    store.delete(ids)
    assert list(store.list_objects()) == []
    assert relay.injected


def test_a_listing_fetches_pages_only_as_they_are_needed(gcs, connect):
    store = connect(gcs.url)
    store.write(b"object")
    ((name, blob),) = gcs.server.blobs.items()
    gcs.server.blobs |= {f"{name[:-64]}{number:064x}": blob for number in range(2500)}
    gcs.server.requests.clear()
    listing = store.list_objects()
    next(listing)
    assert methods(gcs.server) == ["GET"]
    assert len(list(listing)) == 2500


@pytest.mark.parametrize("fault", [Fault.STALL, Fault.STALL_MID_REPLY])
def test_a_stalled_read_is_given_up_and_repeated(gcs, connect, setenv, fault):
    setenv(GITWAL_STALL_SECONDS=0.3)
    relay = gcs.relay()
    store = RetryingStore(connect(gcs.url))
    id = store.write(LARGE)
    relay.inject(fault)
    assert store.read(id) == LARGE
    assert len(relay.injected) == 1


def test_an_upload_that_keeps_stalling_ends_the_process_cleanly(gcs, setenv):
    setenv(GITWAL_STALL_SECONDS=0.2)
    relay = gcs.relay()
    relay.inject(Fault.STALL, "PUT", times=100)
    script = (
        "import sys; from packchain.stores import stack, location;"
        "store = stack.open_store(location.parse_url(sys.argv[1]));"
        "store.write(bytes(4 << 20)); store.flush()"
    )
    result = subprocess.run([sys.executable, "-c", script, gcs.url], capture_output=True, text=True)
    assert result.returncode == 1
    assert "stopped answering" in result.stderr.splitlines()[-1]
    assert len(relay.injected) == 2


def test_a_slow_transfer_may_outlast_the_stall_limit(gcs, connect, setenv):
    setenv(GITWAL_STALL_SECONDS=0.5)
    relay = gcs.relay()
    relay.trickle_seconds = 1.5
    relay.inject(Fault.TRICKLE, times=100)
    store, data = connect(gcs.url), os.urandom(4 << 20)
    assert store.read(store.write(data)) == data


def test_what_is_too_large_is_refused_before_its_body_is_read(bucket, connect):
    headers = {"Content-Length": MAX_STORED_BYTES + 1, "ETag": '"1"', "x-goog-generation": 1}
    bucket.relay().inject(Reply(200, b"", headers | {"Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}), times=2)
    with pytest.raises(StateDamaged, match="larger than the limit"):
        connect(bucket.url).read_state()
    with pytest.raises(ObjectDamaged, match="larger than the limit"):
        connect(bucket.url).read("0" * 64)


def test_a_remote_may_sit_at_the_top_of_a_bucket(gcs, connect):
    store = connect("gs://test")
    store.swap_state(b"state", None)
    id = store.write(b"object")
    assert sorted(gcs.server.blobs) == [f"objects/{id}", "state.yaml"]
    assert list(store.list_objects()) == [(id, 6)]


def test_a_file_is_uploaded_in_parts_that_are_repeated_singly(bucket, connect, tmp_path):
    data = os.urandom(9 << 20)
    (tmp_path / "archive").write_bytes(data)
    relay = bucket.relay()
    relay.inject(Fault.ERROR_500, "PUT")
    upload_file(parse_url(f"{bucket.url}/objects/{content_id(data)}"), str(tmp_path / "archive"))
    assert max(int(request.headers.get("content-length", 0)) for request in relay.requests) < len(data)
    assert connect(bucket.url).read(content_id(data)) == data


@pytest.mark.parametrize("url", ["s3://test", "http://127.0.0.1:9/file", "/a/directory", "s3://test/key"])
def test_an_upload_needs_a_key_in_a_bucket_and_a_file(url):
    with pytest.raises(InvalidInput):
        upload_file(parse_url(url), "no-such-file")
