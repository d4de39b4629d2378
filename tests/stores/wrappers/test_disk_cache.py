import fcntl
import os
import shutil
import stat
import subprocess
import sys

import pytest

from packchain.errors import ObjectMissing
from packchain.stores.backends.memory import MemoryStore
from packchain.stores.interface import is_content_id
from packchain.stores.wrappers.disk_cache import USAGE_FILE, CachingStore

READER = """
import random, sys
from packchain.stores.wrappers.disk_cache import CachingStore
from packchain.stores.backends.memory import MemoryStore
from packchain.tasks import map_ahead

inner = MemoryStore()
ids = inner.write_many(b"%100d" % number for number in range(60))
asked = random.Random(sys.argv[2]).choices(ids, k=500)
read = map_ahead(CachingStore(inner, sys.argv[1], 1000).read, asked, 4)
assert list(read) == [inner.objects[id] for id in asked]
"""


@pytest.fixture
def inner():
    return MemoryStore()


@pytest.fixture
def ids(inner):
    """Objects of 100 bytes each."""
    return inner.write_many(b"%100d" % number for number in range(300))


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "caches" / "gitwal"


@pytest.fixture
def cache(inner, folder):
    return CachingStore(inner, str(folder), 1000)


def entries(folder):
    return {path.name for path in folder.glob("objects/*") if is_content_id(path.name)}


def test_a_later_process_reads_from_the_cache_but_asks_the_store_what_exists(cache, ids, folder):
    data = cache.read(ids[0])
    later = CachingStore(MemoryStore(), str(folder), 1000)
    assert later.read(ids[0]) == data
    assert not later.exists(ids[0])


def test_states_and_oversized_objects_are_not_cached(cache, folder):
    cache.swap_state(b"state", None)
    cache.read_state()
    assert cache.read(cache.write(bytes(1001))) == bytes(1001)
    assert not folder.exists()


def test_the_least_recently_used_are_evicted(cache, ids, folder):
    for id in [*ids[:10], ids[0], ids[10]]:
        cache.read(id)
    assert entries(folder) == {ids[0], *ids[4:11]}


def test_a_full_cache_stays_in_bounds_with_few_scans(inner, ids, folder, monkeypatch):
    scans, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda path: scans.append(path) or listdir(path))
    for id in ids:
        CachingStore(inner, str(folder), 10_000).read(id)
    assert 1 < len(scans) <= 12
    assert 80 <= len(entries(folder)) <= 100


@pytest.mark.parametrize("umask", [0o000, 0o777])
def test_the_cache_is_private_whatever_the_umask(cache, ids, folder, umask):
    before = os.umask(umask)
    try:
        cache.read(ids[0])
    finally:
        os.umask(before)
    paths = [folder.parent, *folder.parent.rglob("*")]
    assert {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in paths} == {
        (True, 0o700),
        (False, 0o600),
    }


def test_a_garbled_entry_is_never_served_and_is_replaced(cache, inner, ids, folder):
    entry = folder / "objects" / ids[0]
    data = cache.read(ids[0])
    entry.write_bytes(b"garbage")
    assert cache.read(ids[0]) == entry.read_bytes() == data
    entry.write_bytes(b"garbage")
    inner.delete(ids[:1])
    with pytest.raises(ObjectMissing):
        cache.read(ids[0])


def test_a_garbled_total_is_recounted(cache, ids, folder):
    for id in ids[:30]:
        cache.read(id)
        (folder / "objects" / USAGE_FILE).write_text("-1 or so")
    assert len(entries(folder)) <= 10


def test_a_deleted_cache_starts_again(cache, ids, folder):
    cache.read(ids[0])
    shutil.rmtree(folder.parent)
    cache.read(ids[1])
    assert entries(folder) == {ids[1]}


def test_a_cache_that_cannot_be_written_does_not_fail_a_read(cache, inner, ids, folder):
    folder.parent.write_text("a file where the folder should be")
    assert cache.read(ids[0]) == inner.objects[ids[0]]


def test_a_lock_that_is_never_released_does_not_hold_up_a_read(cache, inner, ids, folder):
    cache.read(ids[0])
    with open(folder / "objects" / USAGE_FILE) as usage:
        fcntl.flock(usage, fcntl.LOCK_EX)
        assert cache.read(ids[1]) == inner.objects[ids[1]]
    assert entries(folder) == {ids[0]}


def test_processes_and_threads_share_one_bound(folder):
    readers = [subprocess.Popen([sys.executable, "-c", READER, folder, str(seed)]) for seed in range(3)]
    assert [reader.wait() for reader in readers] == [0, 0, 0]
    assert 0 < len(entries(folder)) <= 10
