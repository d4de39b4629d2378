"""`prepare` on stores that mishandle conditions, which a relay makes out of the GCS fake or SeaweedFS."""

import math
import time

import pytest

from packchain.errors import AccessDenied, StoreError
from packchain.stores.interface import SwapConflict
from packchain.stores.wrappers.retrying_store import RetryingStore
from packchain.tasks import Task
from tests.support.faulty_relay import Fault, error_reply

CONDITION = "x-goog-if-generation-match"


def without_condition(request):
    return request._replace(headers={k: v for k, v in request.headers.items() if k != CONDITION})


def creates(request):
    return request.headers.get(CONDITION) == "0"


def replaces(request):
    return request.headers.get(CONDITION, "0") != "0"


UNFIT = {
    "ignores all": (without_condition, "ignores"),
    "ignores create": (lambda r: without_condition(r) if creates(r) else r, "ignores"),
    "ignores versions": (lambda r: without_condition(r) if replaces(r) else r, "ignores"),
    "refuses versions": (lambda r: error_reply(412, "PreconditionFailed") if replaces(r) else r, "rejects"),
    "lacks them": (lambda r: error_reply(501, "NotImplemented") if creates(r) else r, "does not implement"),
}


@pytest.mark.parametrize(("rewrite", "problem"), UNFIT.values(), ids=UNFIT)
def test_an_unfit_store_is_refused_by_name(gcs, connect, rewrite, problem):
    gcs.relay().rewrite = rewrite
    with pytest.raises(StoreError, match=f"{gcs.url} {problem} conditional writes"):
        RetryingStore(connect(gcs.url)).prepare()
    assert gcs.server.blobs == {}


def test_a_probe_writes_three_keys_twice_each_and_leaves_nothing(bucket, connect):
    relay = bucket.relay()
    store = connect(bucket.url)
    store.prepare()
    store.swap_state(b"state", None)
    probed = [r.path for r in relay.requests if r.method in ("PUT", "GET", "HEAD") and "probe" in r.path]
    assert sorted(map(probed.count, set(probed))) == [2, 2, 2]
    assert store.clear_unfinished(math.inf) == 0


def test_a_probe_may_be_repeated_on_a_remote_in_use_but_not_by_a_reader(bucket, connect):
    store = connect(bucket.url)
    version = store.swap_state(b"state", None)
    store.prepare()
    store.prepare()
    store.flush()
    assert (store.read_state(), store.clear_unfinished(math.inf)) == ((b"state", version), 0)
    bucket.use_read_only_credentials()
    with pytest.raises(AccessDenied):
        connect(bucket.url).prepare()


def test_keys_that_a_pusher_could_not_delete_are_cleared_once_old(bucket, connect):
    relay = bucket.relay()
    relay.rewrite = lambda r: error_reply(403, "AccessDenied") if r.method in ("POST", "DELETE") else r
    store = connect(bucket.url)
    store.prepare()
    store.flush()
    bucket.point_at(bucket.port)
    store = connect(bucket.url)
    assert store.clear_unfinished(time.time() - 3600) == 0
    assert store.clear_unfinished(time.time() + 3600) == 3
    assert store.clear_unfinished(math.inf) == 0


def test_many_clients_may_probe_at_once(bucket, connect):
    stores = [connect(bucket.url) for _ in range(8)]
    for store, task in [(store, Task(store.prepare)) for store in stores]:
        task.result()
        store.flush()
    assert stores[0].clear_unfinished(math.inf) == 0


@pytest.mark.parametrize("step", range(6))
def test_a_lost_reply_does_not_condemn_a_good_store(gcs, connect, step, no_pauses):
    relay = gcs.relay()
    relay.inject(Fault.DROP_REPLY, "PUT", skip=step)
    store = connect(gcs.url)
    store.prepare()
    store.flush()
    assert len(relay.injected) == 1


def test_one_write_a_second_only_slows_a_probe_down(gcs, connect):
    gcs.server.seconds_between_writes = 1
    store = connect(gcs.url)
    store.prepare()
    store.flush()
    assert sum(request.method == "PUT" for request in gcs.server.requests) > 6


def refuse_quoted_etags(request):
    return error_reply(412, "PreconditionFailed") if '"' in request.headers.get("if-match", "") else request


def test_a_store_that_wants_bare_etags_works_in_later_processes_too(s3, connect):
    s3.relay().rewrite = refuse_quoted_etags
    creator = connect(s3.url)
    creator.prepare()
    stale = creator.swap_state(b"second", creator.swap_state(b"first", None))
    later = connect(s3.url)
    later.swap_state(b"third", later.read_state().version)
    for store in (later, connect(s3.url)):
        with pytest.raises(SwapConflict):
            store.swap_state(b"late", stale)
    assert creator.read_state().data == b"third"
