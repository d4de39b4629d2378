"""How one session gets a remote's data keys with the user's own key, and which keyrings it trusts."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from packchain.errors import EncryptionError
from packchain.key_source import KeyKind, KeySource
from packchain.text import printable

from .data_key import DataKey, Keyring
from .envelope import Envelope, fails_authentication
from .user_key import describe_source, read_user_key

if TYPE_CHECKING:
    from .personal import PersonalKey
    from .stored_keyring import StoredKeyring


class NoKeyForRemote(EncryptionError):
    """The user has set no key or one that is no member's, or has pinned a data key that the remote lacks.

    Borrowed data keys may still open the remote.
    """


class KeyAccess:
    """The user's key for one remote, and the keyring that it has opened.

    `find_source` and `pinned_fingerprint` read the settings. They are called only when that is needed.
    """

    def __init__(
        self, remote_name: str, find_source: Callable[[], KeySource | None], pinned_fingerprint: Callable[[], str] = str
    ) -> None:
        self._remote_name = remote_name
        self._find_source = find_source
        self.pinned_fingerprint = pinned_fingerprint
        self.is_known_to_clone = False
        """Whether the caller's clone has a record of the remote, which tells if it should be encrypted."""
        self.keyring: Keyring | None = None
        """The keyring of the newest state that was read or written, or the one that a new remote will get."""
        self.newest_seen: DataKey | None = None
        """The newest data key of any stored state so far. Every later keyring must contain it."""
        self._borrowed: Keyring | None = None

    @cached_property
    def source(self) -> KeySource | None:
        """The setting that gives the user's key for this remote, or None if there is none."""
        return self._find_source()

    @cached_property
    def user_key(self) -> "DataKey | PersonalKey":
        if self.source is None:
            raise NoKeyForRemote(
                f"an encrypted remote needs its key, and none is set for {self._remote_name}; "
                "name the key file in GITWAL_KEY_FILE or gitwal.keyFile"
            )
        return read_user_key(self.source)

    @property
    def key_file(self) -> str | None:
        """The path of the user's key, if that is in a file."""
        return self.source.value if self.source and self.source.kind is KeyKind.FILE else None

    def check_usable(self) -> None:
        """Fail now, before anything is written, if there is no usable key or no cipher."""
        if self.keyring is None:
            _ = self.user_key
        _ = DataKey.generate().cipher

    @property
    def needs_first_keyring(self) -> bool:
        """Whether a new remote needs a keyring made for it, because the user has no key but a personal one."""
        return self.keyring is None and not isinstance(self.user_key, DataKey)

    def for_writing(self) -> Keyring:
        """The keyring to write with. A remote that has none yet gets the team's key."""
        return self.keyring or self.team_keyring()

    def borrow(self, keyring: Keyring | None) -> None:
        """Let the data keys of another remote open this one, as a source's keys open its lagging replica."""
        self._borrowed = keyring

    def inherit_trust(self, seen_before: DataKey | None) -> None:
        """Hold this session to the newest data key that another session had seen before this one was opened."""
        if self.keyring:
            self.check_trusted(self.keyring, seen_before)
        else:
            self.newest_seen = seen_before

    def open_state(self, envelope: Envelope, seen_before: DataKey | None) -> bytes:
        """Return the state in an envelope, and take up its keyring.

        `seen_before` is `newest_seen` as it was before the envelope was read, since another thread may have read a
        newer one meanwhile.
        """
        keyring = self._keyring_of(envelope)
        state = keyring.newest.decrypt(envelope.sealed_state, envelope.context)
        if not state:
            # Only now, as a key that opens the state is right even if the stored id is garbled.
            if envelope.team_key_id:
                self.check_team_key(envelope.team_key_id)
            raise fails_authentication()
        self.check_trusted(keyring, seen_before)
        if self.newest_seen is seen_before:
            self.adopt(keyring)
        else:
            self.adopt_if_newer(keyring)
        return state

    def use(self, keyring: Keyring | None) -> None:
        """Read and write with a keyring that this remote's next state is to have."""
        self.keyring = keyring

    def adopt(self, keyring: Keyring) -> None:
        """Read and write with this keyring from now on. It must be that of a stored state."""
        self.keyring = keyring
        self.newest_seen = keyring.newest

    def adopt_if_newer(self, keyring: Keyring) -> None:
        """Like `adopt`, unless another thread has read a later keyring meanwhile."""
        if self.keyring is None or keyring.generation >= self.keyring.generation:
            self.adopt(keyring)

    def check_trusted(self, keyring: Keyring, seen_before: DataKey | None) -> None:
        """Refuse a keyring that someone may have planted: anyone can encrypt one to a member's public key.

        Only a member knows a data key. So a keyring that contains one which is known to be right was made by a member.
        """
        if seen_before:
            if keyring.find(seen_before.fingerprint):
                return  # That key has passed the pin already, or is of a remote that this program has just created.
            raise EncryptionError(
                f"the keys of {self._remote_name} were rolled back or replaced while this program ran; "
                "find out who changed its state.yaml, and if that is as intended, start the program again"
            )
        if self._borrowed and self._borrowed.find(keyring.newest.fingerprint):
            return  # A lagging replica, which may be yet to get the pinned key.
        pinned = self.pinned_fingerprint() if keyring.has_members else ""
        if pinned and not keyring.find(pinned):
            raise NoKeyForRemote(
                f"{self._remote_name} has no key with the fingerprint {pinned}, which GITWAL_KEY_FINGERPRINT "
                "or gitwal.keyFingerprint asks for; check the address, and find out who changed its state.yaml"
            )

    def check_may_be_plain(self) -> None:
        """Refuse to use or create a plain remote if the user has pinned a data key. Others could read all pushes."""
        if not self.is_known_to_clone and self.pinned_fingerprint():
            raise EncryptionError(
                f"{self._remote_name} is not encrypted, or would be created so, though GITWAL_KEY_FINGERPRINT or "
                "gitwal.keyFingerprint asks for a key; check the address, and whether someone has replaced the remote; "
                "if the fingerprint is another remote's, set it as gitwal.<prefix>.keyFingerprint"
            )

    def unlock(self, stored: "StoredKeyring") -> Keyring | None:
        """Open a stored keyring with a borrowed data key or the user's slot. Returns None if that fails."""
        newest = self._borrowed and self._borrowed.find(stored.newest_id)
        newest = newest or stored.open_slot(self.user_key)
        return stored.unlock(newest) if newest else None

    def team_keyring(self) -> Keyring:
        """The keyring of a remote in format 1, which is the user's own key alone."""
        if not isinstance(self.user_key, DataKey):
            raise NoKeyForRemote(
                f"{self._describe_key()} is a personal key, and {self._remote_name} has no members yet; "
                "use the team's key file, or have someone run `gitwal key add` with your public key"
            )
        return Keyring((self.user_key,))

    def check_team_key(self, stored_id: str) -> None:
        """Raise unless the user's key is the one with the short id that the remote's data carries."""
        own_id = self.team_keyring().newest.short_id
        if stored_id != own_id:
            raise EncryptionError(
                f"{self._describe_key()} is the wrong key for {self._remote_name}, which needs the one with the "
                f"fingerprint {printable(stored_id)}, not {own_id}; "
                "name the key that this remote was created with, or another remote"
            )

    def not_a_member(self) -> NoKeyForRemote:
        return NoKeyForRemote(
            f"{self._describe_key()} is not a key of any member of {self._remote_name}; "
            "name your own key, or have a member run `gitwal key add` with your public key"
        )

    def _keyring_of(self, envelope: Envelope) -> Keyring:
        if envelope.team_key_id:
            borrowed = self._borrowed and self._borrowed.find(envelope.team_key_id)
            return Keyring((borrowed,)) if borrowed else self.team_keyring()
        known = self.keyring
        if known and known.text == envelope.keyring_text:
            return known

        from .stored_keyring import parse_keyring

        stored = parse_keyring(envelope.keyring_text)
        keyring = self.unlock(stored) if stored else None
        if keyring:
            return keyring
        if stored and not stored.has_slot_for(self.user_key):
            raise self.not_a_member()
        raise fails_authentication()

    def _describe_key(self) -> str:
        return describe_source(self.source) if self.source else "the key"
