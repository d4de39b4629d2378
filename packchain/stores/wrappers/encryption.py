"""A wrapper that encrypts a remote if it was created so, and otherwise passes everything through.

The cipher is AES-256-SIV (RFC 5297). It needs no nonce, so the same chunk gets the same name and an
interrupted upload can resume. Content ids are those of the ciphertext.
"""

import binascii
import hashlib
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import tee
from typing import TYPE_CHECKING

from packchain.errors import EncryptionError, ObjectDamaged, StateDamaged, newer_format, other_engine
from packchain.stores.interface import Store, StoredState, StoreWrapper, content_id
from packchain.text import printable, to_text

from .keys import describe_key_file, read_key

if TYPE_CHECKING:
    from packchain.stores.named_files import NamedFiles

_OBJECT_MAGIC = b"gitwal-sealed 1\n"
_FINGERPRINT_LENGTH = 16
_STATE_HEADER = b"format: 1\nengine: packchain\nencryption: aes-256-siv\n"
_newer_object = re.compile(rb"gitwal-sealed ([2-9]|[1-9][0-9]{1,8})\n").match
_newer_state = re.compile(rb"format: ([1-9][0-9]{1,8}|[2-9])").match
_other_engine = re.compile(rb"format: 1\nengine: (?!packchain\n)([\w.-]{1,40})\n").match
_is_encrypted_state = re.compile(rb"^encryption: ", re.MULTILINE).search
_state_body = re.compile(rb"key: '([0-9a-f]{16})'\nsealed: '([A-Za-z0-9+/=]*)'\s*").fullmatch


class _Cipher:
    """AES-256-SIV under one key. A `context` is authenticated along with the data, and is not encrypted."""

    def __init__(self, key: bytes) -> None:
        try:
            from cryptography.exceptions import InvalidTag
            from cryptography.hazmat.primitives.ciphers.aead import AESSIV
        except ImportError:
            from packchain.extras import missing_extra

            raise missing_extra("encryption needs", "crypto") from None
        self._aead = AESSIV(key)
        self._invalid_tag = InvalidTag
        self.fingerprint = hashlib.sha256(b"gitwal key fingerprint" + key).hexdigest()[:_FINGERPRINT_LENGTH].encode()

    def encrypt(self, data: bytes, context: bytes) -> bytes:
        return self._aead.encrypt(data, [context])

    def decrypt(self, ciphertext: bytes, context: bytes) -> bytes | None:
        """Return the plain text, or None if the ciphertext fails authentication."""
        try:
            return self._aead.decrypt(ciphertext, [context])
        except (self._invalid_tag, ValueError):
            return None


class EncryptingStore(StoreWrapper):
    """Encrypts all that is written to an encrypted remote, and authenticates all that is read from it.

    The `raw` methods give the bytes as they are stored, for a replica or a repair. `key_file` is asked for the key's
    path only once the key is needed, and `key_origin` for the setting that named it only for an error message.
    """

    def __init__(self, inner: Store, key_file: Callable[[], str | None], key_origin: Callable[[], str] = str) -> None:
        super().__init__(inner)
        self._key_file = key_file
        self._key_origin = key_origin
        self._encrypted: bool | None = None

    @property
    def encrypted(self) -> bool | None:
        """Whether the remote is encrypted. None until stored bytes have shown it, or `require` has settled it."""
        return self._encrypted

    @cached_property
    def _cipher(self) -> _Cipher:
        path = self._key_file()
        if path is None:
            raise EncryptionError(
                f"an encrypted remote needs its key, and none is set for {self.name}; "
                "name the key file in GITWAL_KEY_FILE or gitwal.keyFile"
            )
        return _Cipher(read_key(path, self._key_origin))

    def _check_fingerprint(self, stored: bytes) -> None:
        """Raise if the fingerprint that the remote's data carries is not that of the user's key."""
        if stored == self._cipher.fingerprint:
            return
        key_file = describe_key_file(self._key_file() or "", self._key_origin())
        raise EncryptionError(
            f"{key_file} is the wrong key for {self.name}, which needs the one with the fingerprint "
            f"{printable(to_text(stored))}, not {to_text(self._cipher.fingerprint)}; "
            "name the key that this remote was created with, or another remote"
        )

    def require(self, encrypted: bool) -> None:
        """Settle whether the remote is encrypted, or fail if it has turned out to be the other way."""
        if self.encrypted is None:
            self._encrypted = encrypted
        if self.encrypted != encrypted:
            found = "encrypted" if self.encrypted else "not encrypted"
            raise EncryptionError(
                f"{self.name} is {found}, and that cannot be changed; name a new remote, which `gitwal copy` can fill"
            )
        if encrypted:
            self.check_key()

    def check_key(self) -> None:
        """Fail now, before anything is written, if there is no usable key."""
        _ = self._cipher

    def read_state(self) -> StoredState | None:
        stored = self.inner.read_state()
        if stored is None:
            return None
        if _is_encrypted_state(stored.data[:256]):
            return stored._replace(data=self._decrypt_state(stored.data))
        if self.encrypted:
            raise EncryptionError(f"{self.name} was encrypted and now is not; find out who replaced its state.yaml")
        return stored

    def swap_state(self, data: bytes, expected: str | None) -> str:
        if self.encrypted:
            encoded = binascii.b2a_base64(self._cipher.encrypt(data, _STATE_HEADER), newline=False)
            data = b"%bkey: '%b'\nsealed: '%b'\n" % (_STATE_HEADER, self._cipher.fingerprint, encoded)
        return self.inner.swap_state(data, expected)

    def write(self, data: bytes) -> str:
        if self.encrypted:
            data = _OBJECT_MAGIC + self._cipher.fingerprint + self._cipher.encrypt(data, _OBJECT_MAGIC)
        return self.inner.write(data)

    def read(self, id: str) -> bytes:
        return self.decrypt_object(id, self.inner.read(id))

    def read_many(self, ids: Iterable[str]) -> Iterator[bytes]:
        names, asked = tee(ids)
        return map(self.decrypt_object, names, self.inner.read_many(asked))

    def read_raw_state(self) -> StoredState | None:
        return self.inner.read_state()

    def read_raw(self, ids: Iterable[str]) -> Iterator[bytes]:
        """Read objects as they are stored, each checked against its id."""
        return self.inner.read_many(ids)

    def write_raw(self, data: bytes) -> str:
        """Store an object that `read_raw` gave. An encrypted remote takes no plain one."""
        if self.encrypted and not data.startswith(_OBJECT_MAGIC):
            raise ObjectDamaged(content_id(data), "is not encrypted, though the remote is")
        return self.inner.write(data)

    def named_files(self) -> "NamedFiles":
        """Return the named files. They are never encrypted, so an encrypted remote refuses to write one."""
        from .guarded_files import GuardedFiles

        return GuardedFiles(self.inner.named_files(), self._check_plain)

    def _check_plain(self) -> None:
        if self.encrypted is None:
            self.read_state()
        if self.encrypted:
            raise EncryptionError("the remote is encrypted, so no file is written to it in the clear")

    def _decrypt_state(self, data: bytes) -> bytes:
        # An editor on Windows may have saved the file with a byte-order mark and CRLF.
        data = data.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
        if version := _newer_state(data):
            raise newer_format(int(version[1]))
        if engine := _other_engine(data):
            raise other_engine(engine[1].decode())
        plain = None
        body = _state_body(data, len(_STATE_HEADER))
        if body and data.startswith(_STATE_HEADER):
            fingerprint, encoded = body.groups()
            plain = self._cipher.decrypt(_from_base64(encoded), _STATE_HEADER)
            if not plain:  # A key that decrypts the state is right, even if the fingerprint is garbled.
                self._check_fingerprint(fingerprint)
        self._encrypted = True
        if not plain:
            raise StateDamaged("fails authentication: it was cut, garbled or tampered with")
        return plain

    def decrypt_object(self, id: str, data: bytes) -> bytes:
        """Return the plain text of what `read_raw` gave. On a plain remote, that is the same bytes."""
        if version := _newer_object(data):
            raise newer_format(int(version[1]))
        is_ciphertext = data.startswith(_OBJECT_MAGIC)
        if not is_ciphertext and not self.encrypted:
            return data
        start = len(_OBJECT_MAGIC) + _FINGERPRINT_LENGTH
        if self.encrypted is None:  # The state is lost, and a repair is reading the objects.
            self._check_fingerprint(data[len(_OBJECT_MAGIC) : start])
            self._encrypted = True
        plain = None
        if is_ciphertext and self.encrypted:
            plain = self._cipher.decrypt(data[start:], _OBJECT_MAGIC)
        if plain is None:
            raise ObjectDamaged(id, "fails authentication: it was not written with this remote's key")
        return plain


def _from_base64(text: bytes) -> bytes:
    """Decode base64. Garbled text gives no bytes, which then fail authentication."""
    try:
        return binascii.a2b_base64(text)
    except binascii.Error:
        return b""
