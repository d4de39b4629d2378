"""Finding a remote's keyring among its objects, when the state that held it is lost."""

import re
from collections import Counter
from collections.abc import Sequence

from packchain.chains.state.session import Session
from packchain.errors import EncryptionError
from packchain.stores.keys.data_key import DataKey, Keyring
from packchain.stores.keys.envelope import KEYRING_MAGIC
from packchain.stores.keys.stored_keyring import object_id_of, parse_keyring
from packchain.stores.wrappers.encryption import key_id_of

_find_keyring_text = re.compile(rb"(?s)\A.{0,256}?\n(generation: .*?\nmembers: '[^']*'\n)").findall


def recover_keyring(session: Session, garbled_state: bytes) -> Keyring | None:
    """Have the session use the keyring that opens every object. Returns None if the remote has no stored keyring.

    The store may also hold older keyrings, those of changes that lost their swap, and planted ones. Taking a wrong
    one could let a removed member back in, so this refuses where it cannot be sure.
    """
    store = session.store
    texts = _find_keyring_text(garbled_state.replace(b"\r\n", b"\n"))
    key_ids: dict[str, str] = {}
    for id, data in store.read_sound_raw(sorted(stored.id for stored in store.list_objects())):
        if data.startswith(KEYRING_MAGIC):
            texts.append(data.removeprefix(KEYRING_MAGIC))
        elif key_id := key_id_of(data):
            key_ids[id] = key_id
    if not texts:
        return None

    keyrings = _open_all(session, texts)
    if not keyrings:
        raise store.keys.not_a_member()
    _check_one_origin(session, keyrings)
    for id, key_id in key_ids.items():
        if not any(keyring.find(key_id) for keyring in keyrings):
            raise EncryptionError(
                f"no keyring of {store.name} that your key opens has the key of the object {id}; let a present member "
                "repair it, or delete that object if it is none of the remote's"
            )

    # A change that lost its swap has a key that nothing else was written under, or lacks the winner's key.
    objects_under = Counter(key_ids.values())
    best = max(keyrings, key=lambda item: (sum(objects_under[key.short_id] for key in item.keys), item.generation))
    store.keys.check_trusted(best, store.keys.newest_seen)
    store.keys.adopt(best)
    store.require(True)
    return best if best.has_members else None


def _open_all(session: Session, texts: Sequence[bytes]) -> list[Keyring]:
    """The keyrings that the user's key opens. The team's key also counts as the keyring that format 1 implies."""
    keys = session.store.keys
    keyrings = [Keyring((keys.user_key,))] if isinstance(keys.user_key, DataKey) else []
    for stored in filter(None, map(parse_keyring, texts)):
        keyring = keys.unlock(stored)
        if keyring:
            keyrings.append(keyring)
    return keyrings


def _check_one_origin(session: Session, keyrings: Sequence[Keyring]) -> None:
    """Every keyring of a remote starts with the same data key, which nobody outside it knows."""
    by_first_key = {keyring.keys[0].fingerprint: keyring for keyring in keyrings}
    if len(by_first_key) > 1:
        rivals = by_first_key.values()
        found = [f"{object_id_of(item.text)} has the fingerprint {item.newest.fingerprint}" for item in rivals]
        raise EncryptionError(
            f"{session.store.name} holds keyrings of different remotes, so one was planted: the object "
            f"{', and '.join(found)}; delete the one that your team does not know, and repair again"
        )
