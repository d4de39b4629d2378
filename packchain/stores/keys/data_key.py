"""The keys that data is encrypted with.

The cipher is AES-256-SIV (RFC 5297). It needs no nonce, so the same chunk gets the same name, and an interrupted
upload can resume.
"""

import binascii
import hashlib
import os
import re
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.ciphers.aead import AESSIV

KEY_BYTES = 64
KEY_PREFIX = "gitwal-key-1:"
SHORT_ID_DIGITS = 16
_FINGERPRINT_DIGITS = 32


class DataKey:
    """One AES-256-SIV key. A `context` is authenticated along with the data, and is not encrypted."""

    def __init__(self, secret: bytes) -> None:
        self.secret = secret
        self.fingerprint = hashlib.sha256(b"gitwal key fingerprint" + secret).hexdigest()[:_FINGERPRINT_DIGITS]
        """Names the key without giving it away. It is long enough that nobody can make another key to match."""
        self.short_id = self.fingerprint[:SHORT_ID_DIGITS]
        """The start of the fingerprint, which every object carries."""

    @classmethod
    def generate(cls) -> "DataKey":
        return cls(os.urandom(KEY_BYTES))

    @classmethod
    def from_text(cls, text: str) -> "DataKey | None":
        """Read what `to_text` wrote. Returns None for anything else."""
        match = re.fullmatch(f"{KEY_PREFIX}([0-9a-f]{{{2 * KEY_BYTES}}})", text.strip())
        return cls(bytes.fromhex(match[1])) if match else None

    def to_text(self) -> str:
        """The key as the one line of a key file."""
        return f"{KEY_PREFIX}{self.secret.hex()}\n"

    def encrypt(self, data: bytes, context: bytes) -> bytes:
        return self.cipher.encrypt(data, [context])

    def decrypt(self, ciphertext: bytes, context: bytes) -> bytes | None:
        """Return the plain text, or None if the ciphertext fails authentication."""
        cipher = self.cipher
        from cryptography.exceptions import InvalidTag

        try:
            return cipher.decrypt(ciphertext, [context])
        except (InvalidTag, ValueError):
            return None

    @cached_property
    def cipher(self) -> "AESSIV":
        try:
            from cryptography.hazmat.primitives.ciphers.aead import AESSIV
        except ImportError:
            from packchain.extras import missing_extra

            raise missing_extra("encryption needs", "crypto") from None
        return AESSIV(self.secret)


class Keyring(NamedTuple):
    """All the data keys of a remote, oldest first. New data is written under the newest.

    A remote in format 1 has one data key, the team's key file, and stores no keyring. Its `text` is empty.
    """

    keys: tuple[DataKey, ...]
    generation: int = 0
    """Counts the keyrings that the remote has had."""
    text: bytes = b""
    """The keyring as it is stored, with a slot for each member."""

    @property
    def newest(self) -> DataKey:
        return self.keys[-1]

    @property
    def has_members(self) -> bool:
        return bool(self.text)

    def find(self, id: str) -> DataKey | None:
        """The key with that fingerprint or short id."""
        return next((key for key in reversed(self.keys) if id in (key.fingerprint, key.short_id)), None)


def to_base64(data: bytes) -> bytes:
    return binascii.b2a_base64(data, newline=False)


def from_base64(text: bytes) -> bytes:
    """Decode base64. Garbled text gives no bytes, which then fail authentication."""
    try:
        return binascii.a2b_base64(text)
    except binascii.Error:
        return b""
