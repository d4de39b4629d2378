"""What a transaction must also do on a remote with personal keys.

Removing a member retires the data key, and raises the epoch so that every writer under way starts again. But the
member could read what such a writer has stored by then. So a writer looks for a removal before it stores anything,
and deletes what it has stored too late.
"""

import re
from collections.abc import Set
from contextlib import suppress

from packchain.errors import GitwalError, warn
from packchain.formats.garbage import decode_garbage
from packchain.formats.members import SHARED, MemberRecord, is_member_name
from packchain.formats.state import State
from packchain.stores.interface import SwapConflict
from packchain.stores.keys.data_key import DataKey, Keyring
from packchain.stores.keys.envelope import KEYRING_MAGIC
from packchain.stores.keys.stored_keyring import object_id_of
from packchain.text import plural

from .liveness import ObjectGraph
from .session import Session, Snapshot

FORMAT_2_NOTICE = "releases 1.0.0 and 1.1.0 of gitwal cannot open a remote with personal keys, so everyone must upgrade"
# A long upload looks for a removal again after this much.
_BYTES_BETWEEN_CHECKS = 8 << 20


class KeyWrites:
    """One transaction's dealings with keyrings and data keys."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._keys = session.store.keys
        self._next_check = 0

    def is_key_current(self, state: State, bytes_written: int) -> bool:
        """Whether the data key of that state is still the newest. It asks the store only now and then."""
        if bytes_written < self._next_check:
            return True
        self._next_check = bytes_written + _BYTES_BETWEEN_CHECKS
        newest = self._session.read_state().state
        return newest.keyring == state.keyring or newest.epoch == state.epoch

    def keyring_of(self, state: State) -> Keyring:
        """The keyring that the state names. If the session has another, the state is outdated, which is a conflict."""
        keyring = self._keys.keyring
        if keyring is None or object_id_of(keyring.text) != state.keyring:
            raise SwapConflict
        return keyring

    def create_keyring(self) -> None:
        """Make the keyring of a remote that is created with a personal key. The member is named as git names them."""
        from .keyrings import make_keyring

        user_key = self._keys.user_key
        assert not isinstance(user_key, DataKey)
        committer = self._session.settings.committer
        email = re.search("<(.*)>", committer)
        name = email[1] if email else committer
        if name == SHARED or not is_member_name(name):
            name = "founder"
        founder = MemberRecord(name, user_key.public.text)
        self._keys.use(make_keyring(self._session, (DataKey.generate(),), [founder], after=None))

    def reissue(self, keyring: Keyring) -> Keyring:
        """The same keys and members, as a keyring whose object has a new name."""
        from .keyrings import make_keyring, members_of

        return make_keyring(self._session, keyring.keys, members_of(keyring), after=keyring)

    def store_keyring(self, keyring: Keyring) -> str:
        return self._session.store.write_raw(KEYRING_MAGIC + keyring.text)

    def delete_keyring_if_lost(self, newest: State, attempt: State, is_logged: bool) -> None:
        """If a swap has surely lost, delete the keyring that was stored for it, and its log entry.

        The keyring could hold a slot for someone who does not become a member after all.
        """
        has_lost = newest.swap_at(attempt.revision) not in (None, attempt.swaps[0])
        if not has_lost or not attempt.keyring:
            return
        with suppress(GitwalError):  # Gc then clears them.
            if is_logged and attempt.log:  # First, since a repair cannot read it without the keyring.
                self._session.store.delete([attempt.log])
            self._session.store.delete([attempt.keyring])

    def delete_uncommitted(self, ids: Set[str]) -> None:
        """Delete those of the objects under a retired key that are neither live nor waiting for gc.

        The removal has raised the epoch, so no writer can still commit one of them. A failure is only a warning.
        """
        records = self._session.records

        def unneeded(snapshot: Snapshot) -> list[str]:
            state = snapshot.state
            # Another writer may have committed the same content before the removal, and so under the same name.
            live = ObjectGraph(records).of_state(state)
            marked = records.get_many([tombstone.ids for tombstone in state.tombstones], decode_garbage)
            return sorted(set(ids).difference(live, *marked))

        try:
            self._session.store.flush()
            self._session.store.delete(self._session.reading(unneeded))
        except GitwalError as error:
            warn(
                f"a member was removed during this change, and up to {plural(len(ids), 'object')} under the old key "
                f"could not be deleted ({error}); `gitwal gc --grace-hours 0` removes them"
            )

    @staticmethod
    def warn_of_format() -> None:
        warn(FORMAT_2_NOTICE)
