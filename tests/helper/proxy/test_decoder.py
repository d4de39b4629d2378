"""Bytes in, log entries out."""

import tracemalloc
from itertools import pairwise
from threading import Event

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gitwal_helper.proxy.capabilities import CapabilitySwap
from gitwal_helper.proxy.conversation import Channel, Conversation
from gitwal_helper.proxy.log import sanitise
from gitwal_helper.proxy.recorder import Recorder
from tests.helper.proxy.tools import pkt

GIT, HELPER = Channel.GIT_TO_HELPER, Channel.HELPER_TO_GIT
FETCHING = [(GIT, b"connect git-upload-pack\n"), (HELPER, b"\n")]
PUSHING = [(GIT, b"connect git-receive-pack\n"), (HELPER, b"\n")]
PACK = b"PACK\0\0\0\2\0\0\0\7" + bytes(88)

seeded = settings(max_examples=150, derandomize=True, database=None, deadline=None)


def decode(turns):
    entries = []
    conversation = Conversation(lambda channel, text: entries.append((channel, sanitise(text))))
    for channel, data in turns:
        conversation.feed(channel, data)
    conversation.finish()
    return entries


def split(data, cuts):
    edges = sorted({0, len(data), *(cut % (len(data) + 1) for cut in cuts)})
    return [data[start:end] for start, end in pairwise(edges)]


@pytest.mark.parametrize(
    ("opening", "channel", "data", "expected"),
    [
        ([], HELPER, b"a\r\n\n\xff", [r"a\x0d", "(blank line)", r"\xff (no newline)"]),
        ([], HELPER, b"x" * 70_000 + b"\nok\n", ["(a line of 70,001 bytes)", "ok"]),
        ([], GIT, b"data 10\nconnect x\n0000\n", ["data 10 (content not shown)", "0000"]),
        ([], GIT, b"data 5\nab", ["data 5 (content not shown)", "(the content lacks its last 3 bytes)"]),
        (FETCHING, GIT, b"0004000100020000", ["0004", "0001 (delim)", "0002 (response-end)", "0000 (flush)"]),
        (FETCHING, HELPER, b"000Aa\0b c\n", [r"000A a\x00b c"]),
        (FETCHING, HELPER, b"0032want", ["(pkt-line cut short after 8 bytes)"]),
        (FETCHING, HELPER, b"0003", ["(not a pkt-line) 0003 (no newline)"]),
        (FETCHING, HELPER, b"Hi\n0000", ["(not a pkt-line) Hi", "(data ends: 4 bytes)"]),
        (FETCHING, HELPER, pkt(b"\1") + pkt(b"\3no\n"), ["0005 (band 1) (keepalive)", "0008 (band 3) no"]),
        (
            FETCHING,
            HELPER,
            pkt(b"\1" + PACK[:3]) + pkt(b"\2half\r") + pkt(b"\1" + PACK[3:]) + b"0000",
            [
                r"000a (band 2) half\x0d",
                "(pack begins: version 2, 7 objects)",
                "(pack ends: 100 bytes in 2 pkt-lines)",
                "0000 (flush)",
            ],
        ),
        (
            FETCHING,
            HELPER,
            pkt(b"\2?tok") + pkt(b"\2en=abc\nbye"),
            ["0009 (band 2) (continued below)", "000f (band 2) ?token=***", "(band 2, no newline) bye"],
        ),
        (
            PUSHING,
            GIT,
            b"0000" + PACK,
            ["0000 (flush)", "(pack begins: version 2, 7 objects)", "(pack ends: 100 bytes)"],
        ),
        (
            PUSHING,
            HELPER,
            pkt(b"\x01000eunp") + pkt(b"\1ack ok\n0000"),
            ["000c (band 1)", "0010 (band 1)", "  000e unpack ok", "  0000 (flush)"],
        ),
    ],
    ids=lambda value: repr(value[:20]) if isinstance(value, bytes) else "",
)
def test_entries(opening, channel, data, expected):
    assert decode([*opening, (channel, data)])[len(opening) :] == [(channel, text) for text in expected]


def test_fallback_keeps_plain_lines_until_a_later_connect_succeeds():
    refused = [(GIT, b"connect git-upload-pack\n"), (HELPER, b"fallback\n")]
    entries = decode([*refused, (GIT, b"list\n"), (HELPER, b"0000 a\n\n"), *FETCHING, (HELPER, b"0000")])
    assert entries[3] == (HELPER, "0000 a")
    assert entries[-1] == (HELPER, "0000 (flush)")


def test_commands_sent_ahead_of_their_answers_are_matched_to_them():
    entries = decode(
        [
            (GIT, b"capabilities\noption a b\nconnect git-upload-pack\n0000"),
            (HELPER, b"connect\n\nok\n\n0000"),
        ]
    )
    assert entries[3] == (GIT, "0000 (flush)")
    assert [text for _, text in entries[4:]] == [
        "connect",
        "(blank line)",
        "ok",
        "(blank line)",
        "0000 (flush)",
    ]


WORDS = [
    b"\n",
    b"\r",
    b"0000",
    b"0001",
    b"0002",
    b"0003",
    b"ffff",
    b"data 3\n",
    b"fallback\n",
    b"list\n",
    PACK,
]
fragments = st.sampled_from([*WORDS, FETCHING[0][1], PUSHING[0][1]]) | st.binary(max_size=12)
packets = st.builds(lambda band, data: pkt(band + data), st.sampled_from([b"", b"\1", b"\2", b"\3"]), fragments)
streams = st.lists(packets | fragments, max_size=8).map(b"".join)
turn_lists = st.lists(st.tuples(st.sampled_from([GIT, HELPER]), streams), max_size=5)
cut_lists = st.lists(st.integers(0, 300), max_size=12)


@seeded
@given(st.sampled_from([[], FETCHING, PUSHING]), turn_lists, cut_lists)
def test_any_bytes_give_the_same_harmless_log_however_they_are_cut(opening, turns, cuts):
    turns = opening + turns
    entries = decode(turns)
    assert all(text.isprintable() for _, text in entries)
    assert decode((channel, part) for channel, data in turns for part in split(data, cuts)) == entries
    assert decode((channel, bytes([byte])) for channel, data in turns for byte in data) == entries


@seeded
@given(st.lists(st.binary(max_size=40), max_size=10), cut_lists)
def test_every_pkt_line_is_logged_with_its_length(payloads, cuts):
    parts = split(b"".join(map(pkt, payloads)), cuts)
    entries = decode([*FETCHING, *((GIT, part) for part in parts)])[len(FETCHING) :]
    assert [int(text[:4], 16) - 4 for _, text in entries] == [len(payload) for payload in payloads]


@seeded
@given(st.sampled_from([b"\n", b"\r\n", b"a\nb\n\n", b"a\r\n\r\n"]), st.binary(max_size=20), cut_lists)
def test_only_the_capability_answer_is_replaced_however_it_is_cut(answer, rest, cuts):
    swap = CapabilitySwap(["fetch"])
    swap.note_request(b"capabilities\n")
    routed = [part for chunk in split(answer + rest, cuts) for part in swap.route_reply(chunk)]
    assert b"".join(data for channel, data in routed if channel is Channel.HELPER_TO_PROXY) == answer
    assert b"".join(data for channel, data in routed if "-> GIT" in channel) == b"fetch\n\n" + rest


def test_the_answer_to_another_question_is_not_replaced():
    swap = CapabilitySwap(["fetch"])
    swap.note_request(b"list\n")
    assert swap.route_reply(b"\n") == [(HELPER, b"\n")]


@pytest.mark.parametrize(
    ("opening", "chunk"),
    [([], b"x" * 60_000), (FETCHING, b"x" * 60_000), *((FETCHING, pkt(bytes([n]) * 60_000)) for n in (1, 2))],
    ids=["line", "garbage", "pack", "progress"],
)
def test_an_endless_stream_takes_bounded_memory(opening, chunk):
    tracemalloc.start()
    try:
        decode([*opening, *[(HELPER, chunk)] * 200])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2 << 20


def test_a_stuck_log_drops_what_exceeds_the_backlog_and_says_so():
    unstuck = Event()
    entries = []

    def write(_label, text):
        unstuck.wait()
        entries.append(text)

    recorder = Recorder(write, max_backlog=25_000)
    for _ in range(10):
        recorder.record(GIT, b"x" * 9_999 + b"\n")
    recorder.record(GIT, b"y\n")
    unstuck.set()
    recorder.close()
    assert entries[:-1] == ["x" * 9_999] * 2
    assert "the last 80,002 bytes were relayed but not logged" in entries[-1]
