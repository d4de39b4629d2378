"""`state.yaml` means what was written, or is refused."""

import hashlib
import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from packchain.errors import Refused, StateDamaged, UnsupportedFormat
from packchain.formats import plain_yaml, ref_lines
from packchain.formats.fields import Malformed
from packchain.formats.limits import MAX_NUMBER, MAX_REFS, MAX_STATE_BYTES, MAX_STATE_TEXT
from packchain.formats.state import Policy, Ref, parse_refs, ref_document
from packchain.formats.state_file import decode_state, encode_state
from packchain.text import printable
from tests.formats.strategies import (
    FULL_STATE,
    joined,
    mutated,
    ref_names,
    refs,
    seeded,
    states,
    value_or_none,
    wrong_documents,
)
from tests.support.git import complaint, gitwal

STORED = encode_state(FULL_STATE)
REFUSALS = (StateDamaged, UnsupportedFormat)


def signed(document):
    """The document as YAML, with the checksum that docs/internals/format.md prescribes."""
    checksum = hashlib.sha256(json.dumps(document, separators=(",", ":")).encode()).hexdigest()[:16]
    return json.dumps({**document, "checksum": checksum}, indent=1).encode()


def document():
    return {key: value for key, value in yaml.safe_load(STORED).items() if key != "checksum"}


@pytest.fixture
def without_libyaml(monkeypatch):
    monkeypatch.setattr(plain_yaml, "_Loader", yaml.BaseLoader)
    monkeypatch.setattr(plain_yaml, "_Dumper", yaml.SafeDumper)


@seeded(60)
@given(states)
def test_a_state_comes_back_as_it_was_written(state):
    assert decode_state(encode_state(state)) == state


@pytest.mark.parametrize("libyaml", [True, False])
@pytest.mark.parametrize(
    "name",
    [
        "1.10",
        "no",
        "007",
        "1e3",
        "null",
        "-x",
        "a'b",
        "#a",
        "é",
        "\udcff",
        "\x85\x9b",
        "\u2028",
        "\ufeff",
        "😀",
        "😀" * 244,
        "😀" * 256,
        "x" * 4000,
    ],
    ids=lambda name: ascii(name[:8]),
)
def test_an_odd_name_stays_a_string(name, libyaml, request):
    if not libyaml:
        request.getfixturevalue("without_libyaml")
    ref = f"refs/heads/{name}"
    state = FULL_STATE._replace(refs={ref: Ref("0" * 39 + "7", "1" * 64)}, policy=Policy("sha1", ref, (name,)))
    stored = encode_state(state)
    assert decode_state(stored) == state
    stock = yaml.safe_load(stored)
    assert stock["refs"] == {printable(ref): {"id": "0" * 39 + "7", "chain": "1" * 64}}
    assert (stock["head"], stock["protected"]) == (printable(ref), [printable(name)])


@seeded(60)
@given(st.dictionaries(ref_names.filter(str.isprintable), refs, min_size=1, max_size=3))
def test_the_short_cut_for_refs_writes_what_the_yaml_library_reads(some_refs):
    values = {**document(), "refs": {name: ref_document(ref) for name, ref in some_refs.items()}}
    checked = ref_lines.CheckedRefs(some_refs)
    assert plain_yaml.load(ref_lines.dump(values, checked)) == values
    assert checked.as_json() == json.dumps(values["refs"], separators=(",", ":"))


def test_the_short_cut_for_refs_takes_none_out_of_a_string():
    data = b"refs: {}\nnote: \"\nrefs:\n  refs/heads/x: {id: '%b', chain: '%b'}\nlfs:\n\"\n" % (b"1" * 40, b"2" * 64)
    assert ref_lines.load(data)["refs"] == {}


@pytest.mark.parametrize(
    "spliced",
    [
        *(bytes([byte]) for byte in b" \n\r\t:#'\\{\0\x7f\xff"),
        b"\\x41",
        b": ",
        b" #",
        "\x85".encode(),
        "\u2028".encode(),
    ],
    ids=repr,
)
def test_the_short_cut_for_refs_reads_what_the_yaml_library_does(spliced):
    def load(data):
        values = ref_lines.load(data)
        if isinstance(values, dict) and isinstance(values.get("refs"), ref_lines.CheckedRefs):
            assert parse_refs(json.loads(values["refs"].as_json())) == values["refs"]
            values["refs"] = {name: ref_document(ref) for name, ref in values["refs"].items()}
        return values

    for position in range(STORED.index(b"\nrefs:"), STORED.index(b"prunes:")):
        data = STORED[:position] + spliced + STORED[position:]
        assert value_or_none(Malformed, load, data) == value_or_none(Malformed, plain_yaml.load, data)


def test_usual_refs_pass_the_yaml_library_by(monkeypatch):
    monkeypatch.setattr(plain_yaml, "MAX_STATE_NODES", 200)
    names = [f"refs/tags/é#{number}" for number in range(1000)]
    state = FULL_STATE._replace(refs=FULL_STATE.refs | dict.fromkeys(names, FULL_STATE.refs["refs/heads/main"]))
    assert decode_state(encode_state(state)) == state


def test_a_state_cut_at_any_byte_is_refused():
    for length in range(len(STORED.rstrip())):
        with pytest.raises(StateDamaged):
            decode_state(STORED[:length])


def test_a_state_with_any_byte_changed_is_refused_or_means_the_same():
    for position, byte in enumerate(STORED):
        for other in (byte ^ 1, byte ^ 0x20, byte ^ 0x80, *b" \n#"):
            changed = STORED[:position] + bytes([other]) + STORED[position + 1 :]
            assert value_or_none(REFUSALS, decode_state, changed) in (None, FULL_STATE)


@seeded(200)
@given(mutated(STORED) | st.binary())
def test_a_mutated_state_is_refused_or_means_the_same(data):
    assert value_or_none(REFUSALS, decode_state, data) in (None, FULL_STATE)


@seeded(200)
@given(joined(*"[]{}?:-,&*!|>'\"\n ", ": ", "- ", "---\n", "format: 1\n", "\\x", "\\U", "%YAML 1.1\n", "<<"))
def test_yaml_that_is_no_state_is_refused(text):
    with pytest.raises(REFUSALS):
        decode_state(text.encode(errors="surrogateescape"))


@pytest.mark.parametrize("text", [rb'a: "\UFFFFFFFF"', rb'a: "\U00110000"', rb'a: "\ud800\\"'])
def test_an_impossible_escape_is_refused_without_libyaml(without_libyaml, text):
    with pytest.raises(StateDamaged, match="not valid YAML"):
        decode_state(text)


def test_a_valid_checksum_does_not_excuse_a_wrong_value():
    assert decode_state(signed(document())) == FULL_STATE
    for wrong in wrong_documents(document()):
        if state := value_or_none(REFUSALS, decode_state, signed(wrong)):
            assert state.has_unknown_keys or decode_state(encode_state(state)) == state
            named = [*state.chains(), *state.garbage_lists(), state.log, state.lfs, state.checkpoint]
            assert all(len(bytes.fromhex(id)) == 32 for id in named if id is not None)


@pytest.mark.parametrize(
    "data",
    [b"\xef\xbb\xbf" + STORED, STORED.replace(b"\n", b"\r\n"), b"# a note\n" + STORED, STORED.rstrip()],
    ids=["bom", "crlf", "comment", "no last newline"],
)
def test_what_an_editor_adds_is_accepted(data):
    assert decode_state(data) == FULL_STATE


def test_a_remote_that_a_later_release_has_extended_is_read_and_never_changed(team):
    repo = team.founder()
    state = team.folder / "state.yaml"
    values = plain_yaml.load(state.read_bytes())
    del values["checksum"]
    state.write_bytes(signed({**values, "later": "x"}))
    before = team.files()

    assert team.clone().id() == repo.id()
    repo.commit()
    assert "upgrade" in complaint(repo.attempt("push", "origin", "main"))
    assert gitwal("gc", "--grace-hours=0", team.url, check=False).returncode == 7
    assert team.files() == before


def test_an_unknown_key_is_checksummed_and_read_past():
    stored = signed({**document(), "note": {"a": ["b"]}})
    assert decode_state(stored) == FULL_STATE._replace(has_unknown_keys=True)
    with pytest.raises(StateDamaged, match="checksum"):
        decode_state(stored.replace(b'"b"', b'"c"'))


@pytest.mark.parametrize(
    ("data", "error", "words"),
    [
        (b"", StateDamaged, "is empty"),
        (b"a: &a [x]\nb: [*a, *a]\n", StateDamaged, "alias"),
        (b"format: 2\nall else: is new\n", UnsupportedFormat, "format 2.*upgrade"),
        (signed({**document(), "format": 0}), StateDamaged, "format 0"),
        (STORED.replace(b"packchain", b"bundle"), UnsupportedFormat, "engine 'bundle'"),
        (STORED + b"used: 1\n", StateDamaged, "repeated"),
        (STORED.replace(b"refs/tags/1.10:", b"refs/heads/main:"), StateDamaged, "repeated"),
        (STORED + b"---\n" + STORED, StateDamaged, "several"),
        (b"[" * 100 + b"]" * 100, StateDamaged, "nests deeper"),
        (b"[" * 1_000_000, StateDamaged, "not valid YAML|nests deeper"),
        (b"a: " + b"\\x41" * MAX_STATE_TEXT, StateDamaged, "value beyond the limit"),
        (b"a: !!python/object/apply:os.abort []", StateDamaged, "lacks its `format`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_state_is_refused_by_name(data, error, words):
    with pytest.raises(error, match=words):
        decode_state(data)


def test_a_state_beyond_the_limits_is_refused(monkeypatch):
    with pytest.raises(StateDamaged, match="limit of 64 MiB"):
        decode_state(bytes(MAX_STATE_BYTES + 1))
    monkeypatch.setattr(plain_yaml, "MAX_STATE_NODES", 20)
    with pytest.raises(StateDamaged, match="limit of 20 values"):
        decode_state(STORED)
    with pytest.raises(Refused, match="limit of 20 values"):
        encode_state(FULL_STATE)


@pytest.mark.parametrize(
    "change",
    [
        {"revision": MAX_NUMBER + 1},
        {"used": -1},
        {"refs": {"refs/heads/main": Ref("1" * 64, "a" * 64)}},
        {"refs": dict.fromkeys(range(MAX_REFS + 1))},
    ],
)
def test_no_state_is_written_that_a_reader_would_refuse(change):
    with pytest.raises(Refused):
        encode_state(FULL_STATE._replace(**change))
