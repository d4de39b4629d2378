"""URLs, and the lines that git and git-lfs send."""

import io
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gitwal_helper.lfs.agent import Agent, serve
from gitwal_helper.remote_helper.connection import Connection
from gitwal_helper.remote_helper.conversation import MAX_LINE_BYTES, Conversation
from gitwal_helper.remote_helper.quoting import unquote
from packchain.errors import GitwalError, InvalidInput
from packchain.stores.location import parse_url
from packchain.text import to_bytes
from tests.formats.forge import refusal
from tests.formats.strategies import joined, mutated, seeded, value_or_none

SCHEMES = ("", "gitwal::", "s3://", "az://", "gs://", "https://", "file://", "gitwal://", "https://u:hunter2@")
URL_WORDS = (*"/?=&%@:[]~#-a", "..", "%00", "%2e", "engine=", "endpoint=", "host", "\x1b", "\n")
WORDS = ("option ", "list", "fetch ", "push ", "depth ", "cas ", "filter ", "verbosity ", *'\n\n:+"\\ 1', "HEAD")


@seeded(500)
@given(st.sampled_from(SCHEMES), joined(*URL_WORDS))
def test_a_url_is_refused_or_names_a_plain_place_and_never_shows_a_password(scheme, rest):
    try:
        location = parse_url(scheme + rest)
    except GitwalError as error:
        shown = str(error)
    else:
        shown = str(location)
        assert os.path.isabs(location.path) if location.scheme == "file" else ".." not in location.path.split("/")
    assert shown.isprintable() and "hunter2" not in shown


@seeded(200)
@given(st.binary(max_size=12).filter(lambda raw: b"\0" not in raw))
def test_a_quoted_value_comes_back_byte_for_byte(raw):
    assert to_bytes(unquote('"' + "".join(f"\\{byte:03o}" for byte in raw) + '"')) == raw


def test_garbled_protocol_lines_are_refused_or_answered_and_change_nothing(team, monkeypatch):
    repo = team.founder()
    monkeypatch.setenv("GIT_DIR", str(repo.path / ".git"))
    before = team.files()
    talk = f'option cas "refs/heads/a:{repo.id()}"\noption depth 1\nlist\nfetch {repo.id()} refs/heads/main\n\n'

    @seeded(200)
    @given(joined(*WORDS).map(to_bytes) | mutated(talk.encode(), b"list for-push\npush HEAD:refs/heads/main\n\n"))
    def converse(lines):
        remote, replies = Connection("origin", team.url), io.BytesIO()
        value_or_none(GitwalError, Conversation(remote, io.BytesIO(b"option dry-run true\n" + lines), replies).run)
        remote.close()
        assert replies.getvalue().startswith(b"ok\n") and replies.getvalue().endswith(b"\n")

    converse()
    assert team.files() == before


def test_an_endless_line_is_refused(team):
    assert f"{MAX_LINE_BYTES >> 10} KiB" in refusal("sh", "-c", 'yes | tr -d "\n" | git-remote-gitwal "$0"', team.url)


@pytest.mark.parametrize(
    "line",
    [b"[" * 100_000, b"[]", b"{}", b'{"event": "download", "oid": "../x"}', b'{"event": "init"}', b"\xff"],
    ids=len,
)
def test_a_message_that_git_lfs_would_not_send_is_refused(line):
    with pytest.raises(InvalidInput, match="a message from git-lfs"):
        serve([line], io.BytesIO(), Agent())
