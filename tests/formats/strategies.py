"""Values that a writer may store, and ways to spoil them."""

import copy
from contextlib import suppress

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from packchain.formats.limits import MAX_NUMBER, MAX_TIME
from packchain.formats.names import is_ref_name
from packchain.formats.state import Policy, Ref, Replica, State, Sweep, Tombstone
from packchain.text import to_text


def seeded(examples):
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )


def hexes(size):
    return st.binary(min_size=size, max_size=size).map(bytes.hex)


def tuples(items, min_size=0):
    return st.lists(items, min_size=min_size, max_size=3).map(tuple)


def joined(*words):
    """Text of the words that matter to a parser, and of others."""
    other = st.binary(min_size=1, max_size=3).map(to_text)
    return st.lists(st.sampled_from(words) | st.sampled_from(words) | other, max_size=8).map("".join)


numbers = st.integers(0, MAX_NUMBER)
times = st.integers(0, MAX_TIME)
tokens, object_ids, content_ids = hexes(8), hexes(20), hexes(32)
texts = st.binary(max_size=12).map(lambda raw: to_text(raw.replace(b"\0", b"")))
ref_names = joined(*"a/-#'\",{}&!%|>", "é", "\x85", "\u2028", "\ufeff", "no").map(
    lambda name: f"refs/heads/{name}" if is_ref_name(f"refs/heads/{name}") else "refs/tags/1.10"
)
refs = st.builds(Ref, object_ids, content_ids, st.none() | object_ids)
ref_maps = st.dictionaries(ref_names, refs, max_size=3)
policies = st.builds(
    Policy,
    st.just("sha1"),
    st.none() | ref_names,
    tuples(ref_names),
    st.none() | numbers,
    st.none() | times.filter(bool),
)
states = st.builds(
    State,
    remote=tokens,
    refs=ref_maps,
    policy=policies,
    **dict.fromkeys(("used", "lfs_prunes", "epoch", "sequence", "floor", "overtaken", "revision"), numbers),
    **dict.fromkeys(("lfs", "log", "checkpoint", "keyring"), st.none() | content_ids),
    tombstones=tuples(st.builds(Tombstone, times, content_ids, st.none() | times)),
    sweeps=tuples(st.builds(Sweep, numbers, content_ids)),
    swaps=tuples(tokens),
    compacted_digest=st.none() | tokens,
    replica=st.none()
    | st.builds(
        Replica,
        ref_names,
        st.booleans(),
        times,
        tokens,
        tuples(st.builds(Tombstone, times, content_ids, st.none())),
        st.none() | times,
        st.none() | content_ids,
    ),
    last_push=st.none(),  # It is stored only beside a ref that has its chain.
    has_unknown_keys=st.just(False),
)

FULL_STATE = State(
    remote="00112233aabbccdd",
    refs={"refs/heads/main": Ref("1" * 40, "a" * 64), "refs/tags/1.10": Ref("2" * 40, "a" * 64, "1" * 40)},
    policy=Policy("sha1", "refs/heads/main", ("release/*",), 1000),
    used=10,
    lfs="b" * 64,
    epoch=2,
    tombstones=(Tombstone(1700000000, "c" * 64),),
    sweeps=(Sweep(2, "d" * 64),),
    log="e" * 64,
    sequence=3,
    checkpoint="f" * 64,
    revision=5,
    swaps=("0123456789abcdef", "0000000000000007"),
)

WRONG_VALUES = (
    *(None, True, -1, 0, 1.5, MAX_TIME + 1, MAX_NUMBER, MAX_NUMBER + 1, [], [[]], [1], {}, {"id": {}}),
    *("", "7", "-x", "../" * 21 + "a", "A" * 64, "a" * 64 + "\n", "a" * 40, "a" * 64, "\0", "\x1b[2J", "\ud800"),
    *("HEAD", "refs/heads/../x", "refs/heads/a\nb", "refs/heads/\udcc3\udca9", "refs/heads/" + "a" * 5000),
)


def wrong_documents(document):
    """The document with each of its values replaced in every wrong way, left out, and under a wrong key."""
    for path in _paths(document):
        for value in WRONG_VALUES:
            yield _edited(document, path, lambda parent, key, value=value: parent.__setitem__(key, value))
            if isinstance(value, str) and isinstance(path[-1], str):
                yield _edited(document, path, lambda parent, key, new=value: parent.update({new: parent.pop(key)}))
        yield _edited(document, path, lambda parent, key: parent.pop(key))


def _paths(value):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        yield (key,)
        yield from ((key, *path) for path in _paths(child))


def _edited(document, path, edit):
    parent = document = copy.deepcopy(document)
    for key in path[:-1]:
        parent = parent[key]
    edit(parent, path[-1])
    return document


@st.composite
def mutated(draw, *samples):
    """One of the samples, with a few stretches overwritten, cut out or put in."""
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        data = data[:start] + draw(st.binary(max_size=3)) + data[start + draw(st.integers(0, 3)) :]
    return data


def value_or_none(expected, parse, *arguments):
    """None for a refusal of the expected kind. Any other exception fails the test."""
    with suppress(expected):
        return parse(*arguments)
    return None
