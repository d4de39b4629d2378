"""The record that lists the members of an encrypted remote. It is sealed inside the keyring."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from . import fields
from .fields import Fields, Malformed
from .frame import Frame, to_json
from .limits import MAX_MEMBERS

SHARED = "shared"
"""The member that stands for the team's key file."""
is_member_name = re.compile(r"\w[\w.@+-]{0,127}").fullmatch


class MemberRecord(NamedTuple):
    """One member."""

    name: str
    public_key: str | None
    """None for `shared`, whose key is the remote's first data key."""


def encode_members(members: Iterable[MemberRecord], nonce: str) -> bytes:
    """The record's body. The nonce makes each keyring a new object, which no dead list can name."""
    return to_json({"nonce": nonce, "members": [member._asdict() for member in members]})


def decode_members(frame: Frame) -> tuple[MemberRecord, ...]:
    members = frame.fields("keyring").each("members", _parse_member)
    if len(members) > MAX_MEMBERS:
        raise Malformed(f"holds more than the limit of {MAX_MEMBERS:,} members")
    return members


def _parse_member(value: object) -> MemberRecord:
    member = Fields(value)
    name = member.get("name", fields.text)
    if not is_member_name(name):
        raise Malformed("holds a bad name of a member")
    return MemberRecord(name, member.optional("public_key", fields.text))
