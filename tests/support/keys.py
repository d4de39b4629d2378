"""Keys for tests."""

import packchain
from packchain.key_source import KeyKind, KeySource
from packchain.stores.keys.user_key import read_user_key
from packchain.stores.wrappers.encryption import key_id_of


def read_key(path):
    """The secret in a team's key file."""
    return read_user_key(KeySource(KeyKind.FILE, str(path))).secret


def data_keys(team):
    """The data keys that a member has now, and could keep for ever."""
    session = team.session()
    session.read_state()
    return session.store.keys.keyring.keys


def opened_by(keys, folder):
    """The names of the stored objects that someone with those data keys can read."""
    short_ids = {key.short_id for key in keys}
    return {path.name for path in (folder / "objects").iterdir() if key_id_of(path.read_bytes()) in short_ids}


def member_names(url, **options):
    return [member.name for member in packchain.key_list(url, **options).members]
