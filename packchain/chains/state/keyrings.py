"""Making keyrings, and reading their members. Only a remote with personal keys loads this."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from packchain.errors import InvalidInput, ObjectDamaged
from packchain.formats.frame import Frame, encode_frame
from packchain.formats.members import SHARED, MemberRecord, decode_members, encode_members
from packchain.stores.keys.data_key import DataKey, Keyring
from packchain.stores.keys.personal import PersonalKey, PublicKey, parse_public_key
from packchain.stores.keys.stored_keyring import object_id_of, parse_keyring, seal_keyring

from .records import parse

if TYPE_CHECKING:
    from .session import Session


def members_of(keyring: Keyring) -> tuple[MemberRecord, ...]:
    """The members, in the order in which they were added. A remote in format 1 has only `shared`."""
    stored = parse_keyring(keyring.text)
    if stored is None:
        return (MemberRecord(SHARED, None),)
    members, _ = parse(object_id_of(keyring.text), stored.members(keyring.newest) or b"", decode_members)
    return members


def is_member(user_key: DataKey | PersonalKey, keyring: Keyring) -> bool:
    stored = parse_keyring(keyring.text)
    return stored is not None and stored.has_slot_for(user_key)


def make_keyring(
    session: "Session", keys: tuple[DataKey, ...], members: Sequence[MemberRecord], after: Keyring | None
) -> Keyring:
    """A keyring with a new slot for each member. `after` is the keyring that it is to replace."""
    member_keys: list[DataKey | PublicKey] = []
    for member in members:
        try:
            member_keys.append(keys[0] if member.public_key is None else parse_public_key(member.public_key))
        except InvalidInput:
            id = object_id_of(after.text if after else b"")
            raise ObjectDamaged(id, f"holds an unusable public key for {member.name}") from None
    record = encode_frame(Frame("keyring", 0, encode_members(members, session.new_id())))
    return seal_keyring(keys, after.generation + 1 if after else 1, member_keys, record)


def keyring_for_copy(session: "Session", source: Keyring) -> Keyring:
    """The source's members with a new data key, so that whoever joins the copy later cannot read the source."""
    members = members_of(source)
    has_shared = any(member.public_key is None for member in members)
    team_key = source.keys[:1] if has_shared else ()
    return make_keyring(session, (*team_key, DataKey.generate()), members, after=None)
