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

from .keys import read_key

if TYPE_CHECKING:
    from packchain.stores.named_files import NamedFiles

_OBJECT_MAGIC = b"gitwal-sealed 1\n"
_FINGERPRINT_LENGTH = 16
_STATE_HEADER = b"format: 1\nengine: packchain\nencryption: aes-256-siv\n"
_newer_object = re.compile(rb"gitwal-sealed ([2-9]|[1-9][0-9]{1,8})\n").match
_newer_state = re.compile(rb"format: ([1-9][0-9]{1,8}|[2-9])").match
_other_engine = re.compile(rb"format: 1\nengine: (?!packchain\n)([\w.-]{1,40})\n").match
_is_sealed_state = re.compile(rb"^encryption: ", re.MULTILINE).search
_sealed_state = re.compile(rb"key: '([0-9a-f]{16})'\nsealed: '([A-Za-z0-9+/=]*)'\s*").fullmatch


class _Cipher:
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

    def seal(self, data: bytes, context: bytes) -> bytes:
        return self._aead.encrypt(data, [context])

    def open(self, sealed: bytes, context: bytes) -> bytes | None:
        try:
            return self._aead.decrypt(sealed, [context])
        except (self._invalid_tag, ValueError):
            return None

    def check(self, fingerprint: bytes) -> None:
        if fingerprint != self.fingerprint:
            raise EncryptionError("this is the wrong key for the remote; check GITWAL_KEY_FILE or gitwal.keyFile")


class EncryptingStore(StoreWrapper):
    """Encrypts all that is written to an encrypted remote, and authenticates all that is read from it.

    The `raw` methods give the bytes as they are stored, for a replica or a repair.
    """

    def __init__(self, inner: Store, key_file: Callable[[], str | None]) -> None:
        super().__init__(inner)
        self._key_file = key_file
        self._encrypted: bool | None = None

    @property
    def encrypted(self) -> bool | None:
        """Whether the remote is encrypted. None until stored bytes have shown it, or `require` has settled it."""
        return self._encrypted

    @cached_property
    def _cipher(self) -> _Cipher:
        return _Cipher(read_key(self._key_file()))

    def require(self, encrypted: bool) -> None:
        """Settle whether the remote is encrypted, or fail if it has turned out to be the other way."""
        if self.encrypted is None:
            self._encrypted = encrypted
        if self.encrypted != encrypted:
            found = "encrypted" if self.encrypted else "not encrypted"
            raise EncryptionError(f"the remote is {found}, and that cannot be changed; create a new remote")
        if encrypted:
            self.check_key()

    def check_key(self) -> None:
        """Fail now, before anything is written, if there is no usable key."""
        _ = self._cipher

    def read_state(self) -> StoredState | None:
        stored = self.inner.read_state()
        if stored is None:
            return None
        if _is_sealed_state(stored.data[:256]):
            return stored._replace(data=self._open_state(stored.data))
        if self.encrypted:
            raise EncryptionError("the remote was encrypted and now is not; find out who replaced its state.yaml")
        return stored

    def swap_state(self, data: bytes, expected: str | None) -> str:
        if self.encrypted:
            sealed = binascii.b2a_base64(self._cipher.seal(data, _STATE_HEADER), newline=False)
            data = b"%bkey: '%b'\nsealed: '%b'\n" % (_STATE_HEADER, self._cipher.fingerprint, sealed)
        return self.inner.swap_state(data, expected)

    def write(self, data: bytes) -> str:
        if self.encrypted:
            data = _OBJECT_MAGIC + self._cipher.fingerprint + self._cipher.seal(data, _OBJECT_MAGIC)
        return self.inner.write(data)

    def read(self, id: str) -> bytes:
        return self.decrypt_object(id, self.inner.read(id))

    def read_many(self, ids: Iterable[str]) -> Iterator[bytes]:
        names, asked = tee(ids)
        return map(self.decrypt_object, names, self.inner.read_many(asked))

    def read_raw_state(self) -> StoredState | None:
        return self.inner.read_state()

    def read_raw(self, ids: Iterable[str]) -> Iterator[bytes]:
        """The objects as they are stored, each checked against its id."""
        return self.inner.read_many(ids)

    def write_raw(self, data: bytes) -> str:
        """Store an object that `read_raw` gave. An encrypted remote takes no plain one."""
        if self.encrypted and not data.startswith(_OBJECT_MAGIC):
            raise ObjectDamaged(content_id(data), "is not encrypted, though the remote is")
        return self.inner.write(data)

    def named_files(self) -> "NamedFiles":
        """Named files are never encrypted, so an encrypted remote refuses to write one."""
        from .guarded_files import GuardedFiles

        return GuardedFiles(self.inner.named_files(), self._check_plain)

    def _check_plain(self) -> None:
        if self.encrypted is None:
            self.read_state()
        if self.encrypted:
            raise EncryptionError("the remote is encrypted, so no file is written to it in the clear")

    def _open_state(self, data: bytes) -> bytes:
        data = data.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
        if version := _newer_state(data):
            raise newer_format(int(version[1]))
        if engine := _other_engine(data):
            raise other_engine(engine[1].decode())
        match = _sealed_state(data, len(_STATE_HEADER)) if data.startswith(_STATE_HEADER) else None
        plain = match and self._cipher.open(_from_base64(match[2]), _STATE_HEADER)
        if match and not plain:  # A key that opens the state is right, even if the fingerprint is garbled.
            self._cipher.check(match[1])
        self._encrypted = True
        if not plain:
            raise StateDamaged("fails authentication: it was cut, garbled or tampered with")
        return plain

    def decrypt_object(self, id: str, data: bytes) -> bytes:
        """The plain text of what `read_raw` gave. On a plain remote, that is the same bytes."""
        if version := _newer_object(data):
            raise newer_format(int(version[1]))
        sealed = data.startswith(_OBJECT_MAGIC)
        if not sealed and not self.encrypted:
            return data
        start = len(_OBJECT_MAGIC) + _FINGERPRINT_LENGTH
        if self.encrypted is None:  # The state is lost, and a repair is reading the objects.
            self._cipher.check(data[len(_OBJECT_MAGIC) : start])
            self._encrypted = True
        plain = self._cipher.open(data[start:], _OBJECT_MAGIC) if sealed and self.encrypted else None
        if plain is None:
            raise ObjectDamaged(id, "fails authentication: it was not written with this remote's key")
        return plain


def _from_base64(text: bytes) -> bytes:
    try:
        return binascii.a2b_base64(text)
    except binascii.Error:
        return b""
