"""The `state.yaml` of an encrypted remote: a header, what tells the key, and the sealed state.

In format 1 the key is the team's, and only its short id is stored. Format 2 has a keyring in its place.
"""

import re
from typing import NamedTuple

from packchain.errors import StateDamaged, newer_format, other_engine

from .data_key import Keyring, from_base64, to_base64

# How the object that holds a keyring starts. Releases that know only format 1 refuse it as a newer format.
KEYRING_MAGIC = b"gitwal-sealed 2\n"
_NEWEST_FORMAT = 2
_HEADER = b"format: %d\nengine: packchain\nencryption: aes-256-siv\n"
_format_line = re.compile(rb"format: ([1-9][0-9]{0,8})").match
_other_engine = re.compile(rb"format: [12]\nengine: (?!packchain\n)([\w.-]{1,40})\n").match
_encryption_line = re.compile(rb"^encryption: ", re.MULTILINE).search
_format_1 = re.compile(re.escape(_HEADER % 1) + rb"key: '([0-9a-f]{16})'\n").fullmatch
_format_2 = re.compile(re.escape(_HEADER % 2) + rb"keyring: '([0-9a-f]{64})'\n").match
_sealed_line = re.compile(rb"([A-Za-z0-9+/=]*)'\s*").fullmatch


class Envelope(NamedTuple):
    """An encrypted `state.yaml` that has been split into its parts. Nothing in it is authenticated yet."""

    context: bytes
    """What the state was sealed along with. In format 2 it names the keyring, so no slot can be changed unseen."""
    sealed_state: bytes
    team_key_id: str = ""
    keyring_text: bytes = b""


def is_envelope(data: bytes) -> bool:
    return bool(_encryption_line(data[:256]))


def parse_envelope(data: bytes) -> Envelope:
    """Split an encrypted `state.yaml`. Raises if it is garbled, or of a newer format or another engine."""
    # An editor on Windows may have saved the file with a byte-order mark and CRLF.
    data = data.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
    version = _format_line(data)
    if version and int(version[1]) > _NEWEST_FORMAT:
        raise newer_format(int(version[1]))
    engine = _other_engine(data)
    if engine:
        raise other_engine(engine[1].decode())

    head, _, tail = data.rpartition(b"sealed: '")
    sealed = _sealed_line(tail)
    if not sealed:
        raise fails_authentication()
    format_1 = _format_1(head)
    if format_1:
        return Envelope(_HEADER % 1, from_base64(sealed[1]), team_key_id=format_1[1].decode())

    from .stored_keyring import object_id_of

    format_2 = _format_2(head)
    # With this checksum, a garbled slot reads as damage, and not as that member's removal.
    if not format_2 or object_id_of(head[format_2.end() :]) != format_2[1].decode():
        raise fails_authentication()
    return Envelope(format_2[0], from_base64(sealed[1]), keyring_text=head[format_2.end() :])


def seal_envelope(state: bytes, keyring: Keyring) -> bytes:
    """The `state.yaml` that holds this state. It is in format 2 only if the keyring has members."""
    if keyring.has_members:
        from .stored_keyring import object_id_of

        context = _HEADER % 2 + b"keyring: '%b'\n" % object_id_of(keyring.text).encode()
        head = context + keyring.text
    else:
        context = _HEADER % 1
        head = context + b"key: '%b'\n" % keyring.newest.short_id.encode()
    return head + b"sealed: '%b'\n" % to_base64(keyring.newest.encrypt(state, context))


def fails_authentication() -> StateDamaged:
    return StateDamaged("fails authentication: it was cut, garbled or tampered with")
