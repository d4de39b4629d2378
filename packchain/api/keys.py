"""Keys, and the members of an encrypted remote."""

import os

from packchain.key_source import refuse_private_key
from packchain.reports import KeyReport
from packchain.stores.keys.data_key import DataKey
from packchain.stores.keys.user_key import MAX_KEY_BYTES, write_key_file
from packchain.text import decode_text_file

from .arguments import Address, local_errors
from .sessions import session_on

_NO_KEYS = "cannot be encrypted, and so has no keys"


def keygen(path: Address, *, personal: bool = False) -> str | None:
    """Write a new key to a file that only its owner can read.

    By default it is a key for a team to share. With `personal` it is an age key, and its public key is returned.
    """
    public_key = None
    text = DataKey.generate().to_text()
    if personal:
        from packchain.stores.keys.personal import generate_personal_key

        text, public = generate_personal_key()
        public_key = public.text
    with local_errors():
        write_key_file(os.fspath(path), text)
    return public_key


def key_add(remote: Address, name: str, public_key: Address, *, key_file: Address | None = None) -> KeyReport:
    """Make someone a member of an encrypted remote. `public_key` is an SSH or age public key, or a file that holds one.

    After the first use, releases before 1.2.0 can no longer open the remote.
    """
    from packchain.operations.keys.members import add_member
    from packchain.stores.keys.personal import parse_public_key

    text = _text_or_content(os.fspath(public_key))
    refuse_private_key(text)
    refuse_private_key(name)
    parsed = parse_public_key(text)
    with session_on(remote, key_file, bundles_lack=_NO_KEYS) as session:
        return add_member(session, name, parsed)


def key_remove(remote: Address, name: str, *, key_file: Address | None = None) -> KeyReport:
    """Remove a member, and change the data key for all that is written from now on.

    What is stored already stays under the old keys until `compact(force=True)` and `gc` have run.
    """
    from packchain.operations.keys.members import remove_member

    refuse_private_key(name)
    with session_on(remote, key_file, bundles_lack=_NO_KEYS) as session:
        return remove_member(session, name)


def key_list(remote: Address, *, key_file: Address | None = None) -> KeyReport:
    """The members, the fingerprint of the newest data key, and how much is still stored under older ones."""
    from packchain.operations.keys.members import list_members

    with session_on(remote, key_file, bundles_lack=_NO_KEYS) as session:
        return list_members(session)


def _text_or_content(argument: str) -> str:
    path = os.path.expanduser(argument)
    if not os.path.exists(path):
        return argument
    with local_errors(), open(path, "rb") as file:
        return decode_text_file(file.read(MAX_KEY_BYTES))
