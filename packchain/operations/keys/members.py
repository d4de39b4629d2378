"""Adding, removing and listing members. A change is one swap, whatever the size of the remote."""

from collections.abc import Callable, Sequence

from packchain.chains.state.key_writes import FORMAT_2_NOTICE
from packchain.chains.state.keyrings import make_keyring, members_of
from packchain.chains.state.proposal import Proposal
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import transact
from packchain.errors import InvalidInput, Refused, StoreError, closest, warn
from packchain.formats.limits import MAX_DATA_KEYS, MAX_MEMBERS
from packchain.formats.members import SHARED, MemberRecord, is_member_name
from packchain.formats.state import State
from packchain.reports import Amount, KeyReport, Member
from packchain.stores.keys.data_key import DataKey, Keyring
from packchain.stores.keys.personal import PublicKey
from packchain.text import printable

from .old_data import data_under_old_keys


def add_member(session: Session, name: str, public_key: PublicKey) -> KeyReport:
    """Give a public key a slot. Adding a member again with the same key changes nothing."""
    if name == SHARED or not is_member_name(name):
        raise InvalidInput(f"a member's name has letters, digits and . _ @ + -, and is not '{SHARED}'; choose another")
    new_member = MemberRecord(name, public_key.text)
    was_format_1 = not _current_keyring(session).has_members

    def propose(state: State) -> Proposal[bool]:
        keyring = session.store.keys.for_writing()
        members = members_of(keyring)
        if new_member in members:
            return Proposal(None, False)
        _check_may_join(members, new_member)
        new_keyring = make_keyring(session, keyring.keys, [*members, new_member], after=keyring)
        return Proposal(state, True, keyring=new_keyring, member=name)

    try:
        changed = _change(session, "key-add", propose)
    except StoreError as error:
        # The new slot is stored before the swap, so it may be there though the swap failed.
        raise type(error)(f"{error} (if {name} is not to be a member after all, add and then remove them)") from error
    if was_format_1:
        warn(FORMAT_2_NOTICE)
        warn(f"every member learns the team's key, so it must not be the key of a remote that {name} may not read")
    return _report(session, changed=changed)


def remove_member(session: Session, name: str) -> KeyReport:
    """Drop a member's slot, and give the others a new data key for all that is written from now on."""
    _current_keyring(session)

    def propose(state: State) -> Proposal[bool]:
        keyring = session.store.keys.for_writing()
        members = members_of(keyring)
        _check_may_leave(members, name)
        if len(keyring.keys) >= MAX_DATA_KEYS:
            raise Refused(f"a remote has at most {MAX_DATA_KEYS:,} data keys; `gitwal copy` it to a new one")
        remaining = [member for member in members if member.name != name]
        # Each attempt draws its own key. One that lost its swap has left slots behind, perhaps for someone whom the
        # winner has removed.
        new_keyring = make_keyring(session, (*keyring.keys, DataKey.generate()), remaining, after=keyring)
        # A new epoch with no dead list makes every writer that is under way start again, with the new key.
        return Proposal(state._replace(epoch=state.epoch + 1, sweeps=()), True, keyring=new_keyring, member=name)

    _change(session, "key-remove", propose)
    report = _report(session, changed=True)
    if report.team_key_opens_all:
        warn(
            f"{name} is not shut out yet: every member has had the team's key, and that still opens the remote as the "
            f"member '{SHARED}'; give everyone a personal key, and then run `gitwal key remove {SHARED}`"
        )
    return report


def list_members(session: Session) -> KeyReport:
    """The members, and how much is still stored under older data keys. Only that figure takes more than one read."""
    _current_keyring(session)
    return _report(session, changed=False, under_old_keys=data_under_old_keys(session))


def _current_keyring(session: Session) -> Keyring:
    session.read_state()
    if not session.store.encrypted:
        raise Refused(
            f"{session.store.name} is not encrypted, and has no keys; `gitwal copy --to-key-file` makes a copy that is"
        )
    return session.store.keys.for_writing()


def _change(session: Session, action: str, propose: Callable[[State], Proposal[bool]]) -> bool:
    return transact(session, lambda transaction: transaction.commit(action, propose))


def _check_may_join(members: Sequence[MemberRecord], new: MemberRecord) -> None:
    for member in members:
        if member.name.casefold() == new.name.casefold():
            raise Refused(
                f"{member.name} is a member already, with another key; use a name like {new.name}-laptop for this one"
            )
        if member.public_key == new.public_key:
            raise Refused(f"that key is {member.name}'s already; each member needs a key of their own")
    if len(members) >= MAX_MEMBERS:
        raise Refused(f"a remote has at most {MAX_MEMBERS:,} members; remove some")


def _check_may_leave(members: Sequence[MemberRecord], name: str) -> None:
    names = [member.name for member in members]
    if name not in names:
        meant = closest(name, names)
        advice = f"did you mean '{meant}'?" if meant else "`gitwal key list` shows who is"
        raise InvalidInput(f"'{printable(name[:40])}' is not a member; {advice}")
    if len(names) == 1:
        raise Refused(f"{name} is the last member, and without one nobody could read the remote; add another first")


def _report(session: Session, *, changed: bool, under_old_keys: Amount | None = None) -> KeyReport:
    keyring = session.store.keys.for_writing()
    user_key = session.store.keys.user_key
    own_key = None if isinstance(user_key, DataKey) else user_key.public.text
    members = [
        Member(name=member.name, public_key=member.public_key, is_you=member.public_key == own_key)
        for member in members_of(keyring)
    ]
    has_shared = any(member.public_key is None for member in members)
    return KeyReport(
        url=session.store.name,
        changed=changed,
        members=tuple(members),
        fingerprint=keyring.newest.fingerprint,
        old_keys=len(keyring.keys) - 1,
        under_old_keys=under_old_keys,
        team_key_opens_all=has_shared and len(keyring.keys) > 1,
    )
