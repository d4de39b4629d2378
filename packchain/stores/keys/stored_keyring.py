"""A keyring as it is stored, in `state.yaml` and in an object of its own. docs/internals/format.md shows the layout.

Each member has a *slot*, which holds the newest data key and opens only with that member's own key. The newest
data key in turn opens the list of all data keys, and the list of members.
"""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from packchain.stores.interface import content_id

from .data_key import KEY_BYTES, DataKey, Keyring, from_base64, to_base64
from .envelope import KEYRING_MAGIC

if TYPE_CHECKING:
    from .personal import PersonalKey, PublicKey

_KEYS_CONTEXT = b"gitwal data keys"
_TEAM_SLOT_CONTEXT = b"gitwal slot"
_BASE64 = rb"[A-Za-z0-9+/=]*+"
_layout = re.compile(
    rb"generation: (?P<generation>[0-9]{1,9})\n"
    rb"key: '(?P<key>[0-9a-f]{16})'\n"
    rb"keys: '(?P<keys>%b)'\n"
    rb"slots:\n(?:  '[0-9a-f]{16}': '%b'\n)++"
    rb"members: '(?P<members>%b)'\n" % (_BASE64, _BASE64, _BASE64)
).fullmatch


class StoredKeyring(NamedTuple):
    """A keyring that has been split into its fields. Nothing in it is authenticated yet."""

    text: bytes
    generation: int
    newest_id: str
    """The short id of the newest data key."""
    sealed_keys: bytes
    sealed_members: bytes

    def has_slot_for(self, user_key: "DataKey | PersonalKey") -> bool:
        return self._slot(user_key) is not None

    def open_slot(self, user_key: "DataKey | PersonalKey") -> DataKey | None:
        """The newest data key, or None if the user's slot is absent or does not open."""
        slot = self._slot(user_key) or b""
        if isinstance(user_key, DataKey):
            content = user_key.decrypt(slot, _TEAM_SLOT_CONTEXT)
        else:
            content = user_key.decrypt(slot)
        return DataKey.from_text(content.decode("ascii", "replace")) if content else None

    def unlock(self, newest: DataKey) -> Keyring | None:
        """The keyring, or None if any byte of its text fails authentication under its newest data key."""
        secrets = newest.decrypt(self.sealed_keys, _KEYS_CONTEXT)
        if not secrets or not secrets.endswith(newest.secret) or self.members(newest) is None:
            return None
        if len(secrets) % KEY_BYTES:
            return None
        keys = tuple(DataKey(secrets[start : start + KEY_BYTES]) for start in range(0, len(secrets), KEY_BYTES))
        return Keyring(keys, self.generation, self.text)

    def members(self, newest: DataKey) -> bytes | None:
        """The record that lists the members. All the text before it is its context, so this authenticates that too."""
        before_members = self.text[: self.text.rindex(b"members: ")]
        return newest.decrypt(self.sealed_members, before_members)

    def _slot(self, user_key: "DataKey | PersonalKey") -> bytes | None:
        slot_id = user_key.short_id if isinstance(user_key, DataKey) else user_key.public.slot_id
        _, found, rest = self.text.partition(f"\n  '{slot_id}': '".encode())
        return from_base64(rest.partition(b"'")[0]) if found else None


def parse_keyring(text: bytes) -> StoredKeyring | None:
    """Split a keyring's text into its fields. Returns None if it is not laid out as one."""
    match = _layout(text)
    if not match:
        return None
    keys, members = from_base64(match["keys"]), from_base64(match["members"])
    return StoredKeyring(text, int(match["generation"]), match["key"].decode(), keys, members)


def seal_keyring(
    keys: tuple[DataKey, ...], generation: int, member_keys: Iterable["DataKey | PublicKey"], members: bytes
) -> Keyring:
    """Make a keyring with a slot for each of the members' keys. `members` is the record that lists them."""
    newest = keys[-1]
    sealed_keys = newest.encrypt(b"".join(key.secret for key in keys), _KEYS_CONTEXT)
    lines = [
        b"generation: %d\n" % generation,
        b"key: '%b'\n" % newest.short_id.encode(),
        b"keys: '%b'\n" % to_base64(sealed_keys),
        b"slots:\n",
        *sorted(_slot_line(member_key, newest) for member_key in member_keys),
    ]
    before_members = b"".join(lines)
    sealed_members = newest.encrypt(members, before_members)
    return Keyring(keys, generation, before_members + b"members: '%b'\n" % to_base64(sealed_members))


def object_id_of(text: bytes) -> str:
    """The content id of the object that holds this keyring."""
    return content_id(KEYRING_MAGIC + text)


def _slot_line(member_key: "DataKey | PublicKey", newest: DataKey) -> bytes:
    content = newest.to_text().encode()
    if isinstance(member_key, DataKey):
        slot_id, slot = member_key.short_id, member_key.encrypt(content, _TEAM_SLOT_CONTEXT)
    else:
        slot_id, slot = member_key.slot_id, member_key.encrypt(content)
    return b"  '%b': '%b'\n" % (slot_id.encode(), to_base64(slot))
