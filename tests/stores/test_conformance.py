"""The contract of `Store`, checked on every store and wrapper."""

import os
import threading
from contextlib import suppress

import pytest

from packchain.errors import ObjectDamaged, ObjectMissing
from packchain.stores.interface import SwapConflict, is_content_id
from packchain.tasks import Task, map_ahead
from tests.stores.places import READABLE, WRITABLE

ABSENT = "0" * 64
on_readable = pytest.mark.parametrize("place", READABLE, indirect=True)
on_writable = pytest.mark.parametrize("place", WRITABLE, indirect=True)


@pytest.fixture
def place(request):
    return READABLE[request.param](request)


@pytest.fixture
def writer(place):
    store = (place.open_writer or place.open)()
    store.prepare()
    store.flush()
    return store


def stored(writer, *objects):
    ids = writer.write_many(objects)
    writer.flush()
    return ids


def listed(store):
    return sorted(entry.id for entry in store.list_objects())


def race(place, expected, contestants=4):
    """Swap from several clients at once, and return what the winners wrote."""
    start = threading.Barrier(contestants)

    def swap(store):
        data = os.urandom(8).hex().encode()
        start.wait()
        with suppress(SwapConflict):
            return data, store.swap_state(data, expected)
        return None

    tasks = [Task(swap, store) for store in [place.open() for _ in range(contestants)]]
    return [outcome for task in tasks if (outcome := task.result())]


@on_readable
def test_a_fresh_place_has_no_state_and_no_objects(place):
    store = place.open()
    assert store.read_state() is None
    assert not store.exists(ABSENT)
    assert not store.sizes(limit=1)
    with pytest.raises(ObjectMissing):
        store.read(ABSENT)


@on_readable
def test_another_client_reads_what_was_written(place, writer):
    objects = [b"", b"x", bytes(range(256)), os.urandom(1 << 20)]
    ids = stored(writer, *objects)
    reader = place.open()
    assert all(map(is_content_id, ids))
    assert all(map(reader.exists, ids))
    assert [reader.read(id) for id in ids] == objects


@on_readable
def test_a_batch_comes_in_order_and_is_read_lazily(place, writer):
    objects = [b"%d" % number for number in range(10)]
    asked = iter(stored(writer, *objects) * 100)
    batch = place.open().read_many(asked)
    assert [next(batch) for _ in range(12)] == objects + objects[:2]
    assert len(list(asked)) > 900


@on_readable
def test_a_batch_stops_at_a_missing_object(place, writer):
    batch = place.open().read_many([*stored(writer, b"there"), ABSENT])
    assert next(batch) == b"there"
    with pytest.raises(ObjectMissing):
        next(batch)


@on_readable
def test_an_altered_object_is_damaged_until_written_again(place, writer):
    data = os.urandom(200_000)
    (id,) = stored(writer, data)
    place.plant(f"objects/{id}", place.open_bare().read(id)[::-1])
    for store in (place.open(), writer):
        with pytest.raises(ObjectDamaged, match="checksum"):
            store.read(id)
    stored(writer, data)
    assert place.open().read(id) == data


@on_readable
def test_an_id_cannot_lead_to_another_file(place, writer):
    writer.swap_state(b"state", None)
    with pytest.raises(ObjectDamaged, match=r"no content id|is missing"):
        place.open().read("../state.yaml")


@on_readable
def test_a_reader_always_sees_the_newest_state(place, writer):
    reader, version = place.open(), None
    for data in (b"one", b"two", b"three"):
        version = writer.swap_state(data, version)
        assert reader.read_state() == (data, version)


@on_writable
def test_preparing_again_changes_nothing(place, writer):
    assert listed(writer) == []
    assert writer.read_state() is None
    version = writer.swap_state(b"kept", None)
    writer.prepare()
    writer.flush()
    assert writer.read_state() == (b"kept", version)


@on_writable
def test_the_same_bytes_are_stored_once(place, writer):
    ids = stored(writer, b"same") + stored(writer, b"same") + stored(place.open(), b"same")
    assert listed(writer) == ids[:1] == sorted(set(ids))


@on_writable
def test_only_the_current_version_can_be_swapped(place, writer):
    first = writer.swap_state(b"first", None)
    second = writer.swap_state(b"second", first)
    for stale in (None, first):
        with pytest.raises(SwapConflict):
            place.open().swap_state(b"late", stale)
    assert writer.read_state() == (b"second", second)


@on_writable
def test_a_version_cannot_be_swapped_where_there_is_no_state(place, writer):
    with pytest.raises(SwapConflict):
        writer.swap_state(b"data", "12345")
    assert writer.read_state() is None


@on_writable
def test_racing_swaps_have_exactly_one_winner(place, writer):
    version = None
    for _ in range(3):
        winners = race(place, version)
        assert winners == [writer.read_state()]
        version = winners[0][1]


@on_writable
def test_deleting_tolerates_what_is_gone(place, writer):
    first, kept, last = stored(writer, b"first", b"kept", b"last")
    writer.read(first)
    writer.delete([])
    writer.delete([first, ABSENT, last])
    writer.delete([first])
    assert listed(writer) == [kept]
    assert not writer.exists(first)
    with pytest.raises(ObjectMissing):
        writer.read(first)


@on_writable
def test_a_listing_has_stored_sizes_and_no_strays(place, writer):
    writer.swap_state(b"state", None)
    ids = stored(writer, b"a", b"longer")
    for stray in (
        "objects/README",
        f"objects/{'A' * 64}",
        f"objects/{'1' * 63}",
        f"objects/{'2' * 64}.bak",
        f"objects/nested/objects/{'3' * 64}",
        f"objects/{'4' * 64}/state.yaml",
        f"nested/objects/{'5' * 64}",
        f"objects-old/{'6' * 64}",
        "7" * 64,
    ):
        place.plant(stray, b"stray")
    bare = place.open_bare()
    assert sorted(writer.list_objects()) == sorted((id, len(bare.read(id))) for id in ids)


@on_writable
def test_more_than_a_page_is_listed_and_deleted(place, writer):
    def write_share(first):
        return stored(place.open(), *(b"%d" % number for number in range(first, 1010, 4)))

    ids = sorted(id for share in map_ahead(write_share, range(4), 4) for id in share)
    assert len(ids) == 1010
    assert listed(writer) == ids
    writer.delete(ids[1:])
    assert listed(writer) == ids[:1]
