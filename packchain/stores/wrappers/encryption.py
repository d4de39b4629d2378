"""A wrapper that encrypts a remote if it was created so, and otherwise passes everything through.

Content ids are those of the ciphertext. `stores/keys` has the keys and the layout of the encrypted state.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import tee
from typing import TYPE_CHECKING

from packchain.errors import EncryptionError, ObjectDamaged, StateDamaged, newer_format
from packchain.stores.interface import Store, StoredState, StoreWrapper, content_id
from packchain.stores.keys.access import KeyAccess
from packchain.stores.keys.data_key import SHORT_ID_DIGITS, Keyring
from packchain.stores.keys.envelope import KEYRING_MAGIC, is_envelope, parse_envelope, seal_envelope
from packchain.text import to_text

if TYPE_CHECKING:
    from packchain.stores.named_files import NamedFiles

_OBJECT_MAGIC = b"gitwal-sealed 1\n"
_CIPHERTEXT_START = len(_OBJECT_MAGIC) + SHORT_ID_DIGITS
_newer_object = re.compile(rb"gitwal-sealed ([3-9]|[1-9][0-9]{1,8})\n").match


class EncryptingStore(StoreWrapper):
    """Encrypts all that is written to an encrypted remote, and authenticates all that is read from it.

    The `raw` methods give the bytes as they are stored, for a replica or a repair.
    """

    def __init__(self, inner: Store, keys: KeyAccess) -> None:
        super().__init__(inner)
        self.keys = keys
        self._encrypted: bool | None = None

    @property
    def encrypted(self) -> bool | None:
        """Whether the remote is encrypted. None until stored bytes have shown it, or `require` has settled it."""
        return self._encrypted

    @property
    def has_key(self) -> bool:
        """Whether the user has set a key for this remote. The key is not read."""
        return self.keys.source is not None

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
            self.keys.check_usable()
        else:
            self.keys.check_may_be_plain()

    def read_state(self) -> StoredState | None:
        """Read the state, and decrypt it if it is encrypted. A remote that has turned plain is an error."""
        seen_before = self.keys.newest_seen
        stored = self.inner.read_state()
        if stored is None:
            return None
        if not is_envelope(stored.data):
            if self.encrypted:
                raise EncryptionError(f"{self.name} was encrypted and now is not; find out who replaced its state.yaml")
            return stored
        try:
            state = self.keys.open_state(parse_envelope(stored.data), seen_before)
        except StateDamaged:
            self._encrypted = True  # So that a repair cannot take it for a plain remote.
            raise
        self._encrypted = True
        return stored._replace(data=state)

    def swap_state(self, data: bytes, expected: str | None, keyring: Keyring | None = None) -> str:
        """Replace the state. `keyring` is that of the new state, if it is not the one in use."""
        if not self.encrypted:
            return self.inner.swap_state(data, expected)
        keyring = keyring or self.keys.for_writing()
        version = self.inner.swap_state(seal_envelope(data, keyring), expected)
        self.keys.adopt_if_newer(keyring)
        return version

    def write(self, data: bytes, keyring: Keyring | None = None) -> str:
        """Store an object under the newest key of `keyring`, by default of the one in use."""
        if self.encrypted:
            key = (keyring or self.keys.for_writing()).newest
            data = _OBJECT_MAGIC + key.short_id.encode() + key.encrypt(data, _OBJECT_MAGIC)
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

    def read_sound_raw(self, ids: Sequence[str]) -> Iterator[tuple[str, bytes]]:
        """Like `read_raw`, but each object comes with its id, and one that is missing or damaged is left out."""
        done = 0
        while done < len(ids):
            with suppress(ObjectDamaged):
                for data in self.read_raw(ids[done:]):
                    yield ids[done], data
                    done += 1
            done += 1

    def key_ids_of(self, ids: Sequence[str]) -> dict[str, str]:
        """The short id of the key that each of these objects is under, for those that can be read."""
        key_ids = ((id, key_id_of(data)) for id, data in self.read_sound_raw(ids))
        return {id: key_id for id, key_id in key_ids if key_id}

    def write_raw(self, data: bytes) -> str:
        """Store an object that `read_raw` gave. An encrypted remote takes no plain one."""
        if self.encrypted and not data.startswith((_OBJECT_MAGIC, KEYRING_MAGIC)):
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

    def decrypt_object(self, id: str, data: bytes) -> bytes:
        """Return the plain text of what `read_raw` gave. On a plain remote, that is the same bytes.

        The plain text of a keyring is its list of members.
        """
        if version := _newer_object(data):
            raise newer_format(int(version[1]))
        if not self.encrypted and not data.startswith((_OBJECT_MAGIC, KEYRING_MAGIC)):
            return data
        key_id = key_id_of(data)
        if self.encrypted is None:  # The state is lost, and a repair is reading the objects.
            self.keys.check_team_key(key_id or "")
            self._encrypted = True
        plain = self._decrypt(data, key_id) if self.encrypted and key_id else None
        if plain is None:
            raise ObjectDamaged(id, "fails authentication: it was not written with this remote's key")
        return plain

    def _decrypt(self, data: bytes, key_id: str) -> bytes | None:
        key = self.keys.for_writing().find(key_id)
        if key is None:
            return None
        if data.startswith(_OBJECT_MAGIC):
            return key.decrypt(data[_CIPHERTEXT_START:], _OBJECT_MAGIC)
        from packchain.stores.keys.stored_keyring import parse_keyring

        stored = parse_keyring(data.removeprefix(KEYRING_MAGIC))
        return stored.members(key) if stored else None


def key_id_of(data: bytes) -> str | None:
    """The short id of the key that a stored object is under. None if it is not encrypted."""
    if data.startswith(_OBJECT_MAGIC):
        return to_text(data[len(_OBJECT_MAGIC) : _CIPHERTEXT_START])
    if data.startswith(KEYRING_MAGIC):
        from packchain.stores.keys.stored_keyring import parse_keyring

        stored = parse_keyring(data.removeprefix(KEYRING_MAGIC))
        return stored.newest_id if stored else None
    return None
