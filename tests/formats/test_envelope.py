"""The encrypted envelope opens to what was sealed, or is refused."""

import base64
import hashlib

import pytest
import yaml
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from hypothesis import given
from hypothesis import strategies as st

from packchain.chains.state.session import World
from packchain.errors import EncryptionError, GitwalError, ObjectDamaged, UnsupportedFormat
from packchain.formats.state_file import encode_state
from packchain.settings import Settings
from packchain.stores.backends.memory import MemoryStore
from packchain.stores.interface import StoredState
from tests.formats.strategies import FULL_STATE, mutated, seeded, value_or_none
from tests.support.keys import read_key
from tests.support.sessions import session_over

KEY = bytes(range(64))
KEY_LINE = f"gitwal-key-1:{KEY.hex()}\n".encode()


class Sealed:
    def __init__(self, key_file):
        self.key_file = key_file
        self.bare = MemoryStore()
        self.store = self.session().store
        self.store.require(encrypted=True)
        self.store.swap_state(encode_state(FULL_STATE), None)
        self.state = self.bare.state.data

    def session(self):
        return session_over(
            self.bare, Settings({"GITWAL_KEY_FILE": str(self.key_file)}), world=World(sleep=lambda _: None)
        )

    def read_as_state(self, data):
        self.bare.state = StoredState(data, "version")
        return self.session().read_state().state


@pytest.fixture(scope="module")
def sealed(tmp_path_factory):
    key_file = tmp_path_factory.mktemp("key") / "key"
    key_file.write_bytes(KEY_LINE)
    return Sealed(key_file)


def test_the_envelope_opens_with_a_stock_cipher(sealed):
    fingerprint = hashlib.sha256(b"gitwal key fingerprint" + KEY).hexdigest()[:16]
    envelope = yaml.safe_load(sealed.state)
    header = b"format: 1\nengine: packchain\nencryption: aes-256-siv\n"
    assert sealed.state.startswith(header) and envelope["key"] == fingerprint
    assert AESSIV(KEY).decrypt(base64.b64decode(envelope["sealed"]), [header]) == encode_state(FULL_STATE)
    stored = sealed.bare.read(sealed.store.write(b"content"))
    assert stored[:32] == b"gitwal-sealed 1\n" + fingerprint.encode()
    assert AESSIV(KEY).decrypt(stored[32:], [stored[:16]]) == b"content"


def test_a_sealed_state_cut_or_changed_at_any_byte_is_refused_or_means_the_same(sealed):
    for position, byte in enumerate(sealed.state.rstrip()):
        assert value_or_none(GitwalError, sealed.read_as_state, sealed.state[:position]) is None
        changed = sealed.state[:position] + bytes([byte ^ 1]) + sealed.state[position + 1 :]
        assert value_or_none(GitwalError, sealed.read_as_state, changed) in (None, FULL_STATE)


def test_a_sealed_state_survives_a_bom_and_crlf(sealed):
    assert sealed.read_as_state(b"\xef\xbb\xbf" + sealed.state.replace(b"\n", b"\r\n")) == FULL_STATE


def test_a_garbled_fingerprint_does_not_make_the_right_key_wrong(sealed):
    fingerprint = yaml.safe_load(sealed.state)["key"].encode()
    assert sealed.read_as_state(sealed.state.replace(fingerprint, b"0" * 16)) == FULL_STATE


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [(b"format: 1", b"format: 12", "format 12, a newer format"), (b"packchain", b"bundle", "'bundle'")],
)
def test_a_sealed_state_of_another_origin_is_refused_by_name(sealed, old, new, words):
    with pytest.raises(UnsupportedFormat, match=words):
        sealed.read_as_state(sealed.state.replace(old, new, 1))


def test_a_sealed_object_of_a_newer_format_is_not_taken_for_damage(sealed):
    with pytest.raises(UnsupportedFormat):
        sealed.store.read(sealed.bare.write(b"gitwal-sealed 3\nanything"))


@seeded(100)
@given(st.binary(min_size=1), st.data())
def test_a_mutated_object_is_refused_even_under_its_own_name(sealed, content, data):
    id = sealed.store.write(content)
    assert sealed.store.read(id) == content
    forged = sealed.bare.write(data.draw(mutated(sealed.bare.read(id))))
    assert value_or_none((ObjectDamaged, UnsupportedFormat), sealed.store.read, forged) in (None, content)


@seeded(60)
@given(mutated(KEY_LINE, b"\xef\xbb\xbf" + KEY_LINE.replace(b"\n", b"\r\n")))
def test_a_spoilt_key_file_is_refused_and_never_shown(sealed, content):
    path = sealed.key_file.with_name("spoilt")
    path.write_bytes(content)
    try:
        assert read_key(str(path)).hex().encode() in content
    except EncryptionError as error:
        assert KEY.hex()[20:30] not in str(error)
