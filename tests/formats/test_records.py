"""Each kind of stored object comes back as written, and a wrong one is refused."""

import json
from collections.abc import Callable
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from packchain.chains.state.lfs_index import find_entries, with_entries
from packchain.chains.state.transaction import Transaction
from packchain.errors import Refused, RemoteDamaged
from packchain.formats import garbage, lfs, log, manifest, segment_header
from packchain.formats.fields import Malformed
from packchain.formats.frame import Frame
from packchain.formats.index import Index, IndexEntry, encode_index, encode_records
from packchain.formats.limits import MAX_CHUNK_BYTES, MAX_NUMBER
from packchain.formats.state import Ref
from packchain.settings import Settings
from packchain.stores.backends.memory import MemoryStore
from tests.formats import strategies as some
from tests.formats.strategies import FULL_STATE, mutated, seeded, tuples, value_or_none, wrong_documents
from tests.support.sessions import session_over

CONTENT, OBJECT = "a" * 64, "1" * 40
REF = Ref(OBJECT, CONTENT, OBJECT)
chunks = st.builds(segment_header.Chunk, some.content_ids, st.integers(1, MAX_CHUNK_BYTES))
segments = st.builds(
    manifest.Segment,
    some.content_ids,
    some.numbers,
    some.numbers,
    *[tuples(some.object_ids)] * 2,
    some.numbers,
    tuples(some.object_ids),
)
shards = st.lists(
    st.builds(segment_header.Shard, some.content_ids, some.object_ids), max_size=3, unique_by=lambda item: item[1]
)
lfs_entries = st.builds(
    lfs.LfsEntry, st.none() | some.content_ids, some.numbers, some.times, st.none() | some.content_ids
)
changes = st.builds(log.Change, st.none() | some.refs, st.none() | some.refs)
links = st.none() | some.content_ids
log_records = st.builds(
    log.LogRecord,
    *(some.tokens, some.numbers, some.numbers, some.tokens, links, some.times, some.texts, some.texts),
    *(tuples(some.texts), st.dictionaries(some.ref_names, changes, max_size=2), some.policies),
    st.none() | tuples(some.ref_names),
    st.none() | some.texts,
    st.none() | some.numbers,
)
LOG_RECORD = log.LogRecord(
    "r",
    2,
    3,
    "s",
    CONTENT,
    4,
    "me",
    "push",
    ("o",),
    {"refs/a/b": log.Change(REF, REF)},
    FULL_STATE.policy,
    ("refs/a/b",),
)


class Kind(NamedTuple):
    encode: Callable
    decode: Callable
    values: st.SearchStrategy
    sample: object


KINDS = {
    "manifest": Kind(
        manifest.encode_manifest,
        manifest.decode_manifest,
        st.builds(manifest.Manifest, st.just(MAX_NUMBER), tuples(segments), tuples(some.content_ids)),
        manifest.Manifest(2, (manifest.Segment(CONTENT, 1, 1, (OBJECT,), (OBJECT,), 2),), (CONTENT,)),
    ),
    "table": Kind(
        lambda table: segment_header.encode_table(*table),
        lambda frame: segment_header.decode_segment_header(frame)[2:4],
        st.tuples(tuples(chunks, min_size=1), shards.map(lambda items: tuple(sorted(items, key=lambda item: item[1])))),
        ((segment_header.Chunk(CONTENT, 5),), (segment_header.Shard(CONTENT, OBJECT),)),
    ),
    "log": Kind(log.encode_entry, log.decode_entry, log_records, LOG_RECORD),
    "history": Kind(
        lambda entries: log.encode_history(entries, "nonce"),
        log.decode_history,
        st.lists(log_records, max_size=2),
        [LOG_RECORD],
    ),
    "checkpoint": Kind(
        log.encode_checkpoint,
        log.decode_checkpoint,
        st.builds(
            log.Checkpoint,
            *(some.tokens, some.numbers, some.numbers, some.tokens, links, some.ref_maps, some.policies),
            tuples(st.builds(log.Fold, some.content_ids, some.numbers, some.times, some.times)),
        ),
        log.Checkpoint("r", 2, 3, "n", CONTENT, {"refs/a/b": REF}, FULL_STATE.policy, (log.Fold(CONTENT, 1, 2, 3),)),
    ),
    "garbage": Kind(
        lambda ids: garbage.encode_garbage(ids, "nonce"),
        garbage.decode_garbage,
        st.frozensets(some.content_ids),
        frozenset([CONTENT]),
    ),
    "lfs-index": Kind(
        lfs.encode_lfs_node,
        lfs.decode_lfs_node,
        st.builds(lfs.LfsNode, st.dictionaries(some.content_ids, lfs_entries, max_size=3), st.just({}))
        | st.builds(lfs.LfsNode, st.just({}), st.dictionaries(st.sampled_from("09af"), some.content_ids)),
        lfs.LfsNode({CONTENT: lfs.LfsEntry(CONTENT, 1, 2)}, {}),
    ),
    "lfs-file": Kind(
        lambda file: lfs.encode_lfs_file(file)[1],
        lambda frame: lfs.decode_lfs_file(frame._replace(body=b"tail", attachment=frame.body)),
        st.builds(lfs.LfsFile, some.content_ids, tuples(chunks), st.just(b"tail")),
        lfs.LfsFile(CONTENT, (segment_header.Chunk(CONTENT, 5),), b"tail"),
    ),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


def decode(kind, body):
    return KINDS[kind].decode(Frame(kind, 0, body))


def sample(kind):
    return KINDS[kind].encode(KINDS[kind].sample)


def is_refused_or_sound(kind, body):
    value = value_or_none(Malformed, decode, kind, body)
    if value is None:
        return True
    again = KINDS[kind].encode(value)
    return decode(kind, again) == value and (kind in ("log", "history") or b"../" not in again)


@each_kind
@seeded(25)
@given(data=st.data())
def test_a_record_comes_back_as_it_was_written(kind, data):
    value = data.draw(KINDS[kind].values)
    assert decode(kind, KINDS[kind].encode(value)) == value


@each_kind
def test_a_record_with_a_wrong_value_is_refused_or_sound(kind):
    for document in wrong_documents(json.loads(sample(kind))):
        assert is_refused_or_sound(kind, json.dumps(document).encode()), document


@each_kind
@seeded(50)
@given(data=st.data())
def test_a_mutated_record_is_refused_or_sound(kind, data):
    assert is_refused_or_sound(kind, data.draw(mutated(sample(kind)) | st.binary()))


@pytest.mark.parametrize("kind", KINDS)
def test_no_content_id_can_be_a_path(kind):
    parts = sample(kind).split(CONTENT.encode())
    for place in range(1, len(parts)):
        before, after = (CONTENT.encode().join(half) for half in (parts[:place], parts[place:]))
        with pytest.raises(Malformed, match="bad content id"):
            decode(kind, before + b"../" * 21 + b"a" + after)


@each_kind
def test_an_unknown_key_in_a_record_is_ignored(kind):
    assert decode(kind, b'{"note":[1],' + sample(kind)[1:]) == KINDS[kind].sample


@each_kind
def test_a_record_of_another_kind_is_refused(kind):
    with pytest.raises(Malformed, match="of kind chunk"):
        KINDS[kind].decode(Frame("chunk", 0, sample(kind)))


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("log", b"sha1", b"sha256"),
        ("checkpoint", b"sha1", b"sha256"),
        ("log", b"refs/a/b", rb"refs/a/\udcc3\udca9"),
        ("manifest", b'{"generation":2', b'{"generation":1'),
        ("table", b'"chunks":[', b'"chunks":[],"was":['),
        ("table", b'"shards":[', f'"shards":[{{"id":"{CONTENT}","first":"{"2" * 40}"}},'.encode()),
        ("lfs-index", b'"children":{', f'"children":{{"a":"{CONTENT}"'.encode()),
    ],
)
def test_a_record_at_odds_with_itself_is_refused(kind, old, new):
    with pytest.raises(Malformed):
        decode(kind, sample(kind).replace(old, new))


def test_no_manifest_is_written_that_a_reader_would_refuse():
    with pytest.raises(Refused):
        manifest.encode_manifest(manifest.Manifest(MAX_NUMBER + 1, (), ()))


@seeded(50)
@given(st.sampled_from([20, 32]), st.data())
def test_an_index_finds_what_it_holds_and_nothing_else(size, data):
    ids = st.binary(min_size=size, max_size=size)
    places = data.draw(st.dictionaries(ids, st.tuples(st.integers(0, 2**48 - 1), st.integers(0, 2**32 - 1))))
    entries = [IndexEntry(id, *places[id]) for id in sorted(places)]
    index = Index(encode_index([*encode_records(entries)]))
    assert list(index) == entries
    for id in (*places, data.draw(ids)):
        assert index.offset_of(id.hex()) == places.get(id, [None])[0]


@seeded(100)
@given(mutated(encode_index([*encode_records((bytes([byte]) * 20, byte, 0) for byte in range(16, 19))])) | st.binary())
def test_a_mutated_index_is_refused_or_gives_only_its_own_entries(data):
    index = value_or_none(Malformed, Index, data)
    if index is not None:
        assert index.offset_of(OBJECT) in [None, *(entry.offset for entry in index if entry.id.hex() == OBJECT)]


@seeded(100)
@given(mutated(f"version https://git-lfs.github.com/spec/v1\noid sha256:{CONTENT}\nsize 1\n".encode()))
def test_an_lfs_pointer_gives_a_plain_id_or_none(blob):
    oid = lfs.pointed_to(blob)
    assert oid is None or (len(bytes.fromhex(oid)) == 32 and f"sha256:{oid}".encode() in blob)


def test_an_lfs_index_with_misplaced_entries_cannot_be_split_for_ever():
    session = session_over(MemoryStore(), Settings({}))
    transaction = Transaction(session, session.unborn_state(encrypted=False))
    entry = lfs.LfsEntry(None, 1, 1)
    misplaced = lfs.LfsNode({f"{number:02x}{CONTENT[2:]}": entry for number in range(40)}, {})
    root = transaction.put("lfs-index", lfs.encode_lfs_node(misplaced))
    for _ in range(2):
        root = transaction.put("lfs-index", lfs.encode_lfs_node(lfs.LfsNode({}, {"a": root})))
    assert find_entries(session.records, root, [CONTENT]) == {}
    with pytest.raises(RemoteDamaged, match="deeper than the limit"):
        with_entries(transaction, root, {CONTENT: entry})
