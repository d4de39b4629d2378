"""What a clone remembers of a remote, so that it notices one that is gone, rolled back or no longer encrypted."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from packchain.errors import EncryptionError, RemoteNotFound, warn
from packchain.git.clone_records import CloneRecords
from packchain.settings import Settings
from packchain.stores.location import TEAM_ROOT, Location

if TYPE_CHECKING:
    from packchain.chains.state.session import Session, Snapshot
    from packchain.formats.state import State

    from .interface import Engine

_NONE = "-"


class _SeenState(NamedTuple):
    """Enough of a state to tell whether a later one follows from it. It is stored as these fields on one line."""

    remote: str
    revision: int
    swap: str
    sequence: int
    log: str
    encrypted: bool
    parent_folder: str
    """The device and inode of the folder above a directory remote. They change when a disk is mounted or not."""


class LastSeen:
    """One clone's record of one remote, and the checks that rest on it.

    Make it before the state is read. Otherwise another process could record a newer state in between, and the one
    that was read would look like a rollback.
    """

    def __init__(self, git_dir: str | None, url: str, location: Location, share: Callable[[str], None]) -> None:
        self._location = location
        self._records = CloneRecords(git_dir, share)
        self._seen = {name: _parse(self._records.read(name)) for name in _record_names(url, location)}
        self._seen_keys = {
            name: self._records.read(f"key {name}") for name, last in self._seen.items() if last and last.encrypted
        }
        """The fingerprint of the newest data key, for a remote with personal keys."""

    @property
    def knows_remote(self) -> bool:
        return any(self._seen.values())

    @property
    def is_first_contact(self) -> bool:
        """Whether this is a repository, and has never read the remote."""
        return self._records.git_dir is not None and not self.knows_remote

    @property
    def sequence(self) -> int | None:
        """The number of the newest log entry that this clone has seen, if it has seen the remote."""
        return max((last.sequence for last in self._seen.values() if last), default=None)

    def check(self, session: "Session", snapshot: "Snapshot", *, by_url: bool = False) -> None:
        """Raise if the clone must not go on with what it has found. `by_url` is for a push that spells out a URL."""
        encrypted = bool(session.store.encrypted)
        if snapshot.version is None:
            self._check_may_create(encrypted, by_url)
        else:
            self._check_keys(snapshot.state, session)
            self._check_follows(snapshot.state, encrypted, session.settings)

    def remember(self, session: "Session", snapshot: "Snapshot") -> None:
        """Record the state of a remote that exists."""
        if snapshot.version is None:
            return
        state = snapshot.state
        seen = _SeenState(
            remote=state.remote,
            revision=state.revision,
            swap=state.swap_at(state.revision) or _NONE,
            sequence=state.sequence,
            log=state.log or _NONE,
            encrypted=bool(session.store.encrypted),
            parent_folder=self._parent_folder(),
        )
        for name, last in self._seen.items():
            if seen != last:
                self._seen[name] = seen
                self._records.write(name, " ".join(map(str, seen)))
        keyring = session.store.keys.keyring
        for name in self._seen:
            if keyring and (keyring.has_members or self._seen_keys.get(name)):
                self._remember_key(name, keyring.newest.fingerprint)

    def _remember_key(self, name: str, fingerprint: str) -> None:
        if self._seen_keys.get(name) != fingerprint:
            self._seen_keys[name] = fingerprint
            self._records.write(f"key {name}", fingerprint)

    def check_store_once(self, engine: "Engine", snapshot: "Snapshot") -> None:
        """Probe the store before this clone's first write to it: the remote may have been copied to another server."""
        site = engine.session.store.site
        if site and snapshot.version is not None and self._records.read(f"fit {site}") is None:
            engine.check_store()
            self.remember_fit(engine.session)

    def remember_fit(self, session: "Session") -> None:
        """Record that the store has passed its probe."""
        if session.store.site:
            self._records.write(f"fit {session.store.site}", "fit")

    def config_changed_since(self, occasion: str) -> bool:
        """Whether the repository's config differs from what `note_config` last recorded under that name."""
        return self._records.git_dir is not None and self._records.read(occasion) != self._config_digest()

    def note_config(self, occasion: str) -> None:
        self._records.write(occasion, self._config_digest())

    def _config_digest(self) -> str:
        with suppress(OSError), open(os.path.join(self._records.git_dir or "", "config"), "rb") as config:
            return hashlib.sha256(config.read()).hexdigest()
        return _NONE

    def _check_may_create(self, encrypted: bool, by_url: bool) -> None:
        """Refuse to create a remote where this clone has seen one.

        An empty mount point looks like room for a new remote, and a push there would be lost. Only a push that
        spells out the URL may make a deleted remote again, and never a plain one in place of an encrypted one.
        """
        for last in filter(None, self._seen.values()):
            drops_encryption = last.encrypted and not encrypted
            if not by_url or drops_encryption or not self._was_deleted(last):
                kind = "encrypted remote" if last.encrypted else "remote"
                raise RemoteNotFound(
                    f"the {kind} that this clone knew at {self._location} is gone; "
                    "check that its disk is mounted, or create it anew with `gitwal init`"
                )

    def _check_keys(self, state: "State", session: "Session") -> None:
        """Refuse a keyring that lacks the newest data key which this clone has seen, or that is another remote's.

        Anyone can encrypt a keyring to the members' public keys, and would then read all that is pushed.
        """
        keys = session.store.keys
        if keys.keyring is None:
            return
        is_another_remote = any(last and last.remote != state.remote for last in self._seen.values())
        if is_another_remote and keys.keyring.has_members and not keys.pinned_fingerprint():
            raise EncryptionError(
                f"{self._location} was replaced since this clone last saw it, and whoever did that can read what is "
                "pushed; if it was a member, ask them for the fingerprint that `gitwal key list` shows, and run once "
                "with GITWAL_KEY_FINGERPRINT set to it and GITWAL_ACCEPT_ROLLBACK=true"
            )
        has_lost_key = any(seen and not keys.keyring.find(seen) for seen in self._seen_keys.values())
        if has_lost_key and not session.settings.accept_rollback:
            raise EncryptionError(
                f"the keys of {self._location} were rolled back or replaced since this clone last saw it, so a removed "
                "member may be back; check `gitwal key list`, and if that is as intended, run once with "
                "GITWAL_ACCEPT_ROLLBACK=true"
            )

    def _check_follows(self, state: "State", encrypted: bool, settings: Settings) -> None:
        """Refuse a remote that was encrypted and has gone back or been replaced. Only warn of a plain one."""
        known = filter(None, self._seen.values())
        contradicted = [last for last in known if not _follows(state, last) or encrypted != last.encrypted]
        if not contradicted or settings.accept_rollback:
            return
        if any(last.encrypted for last in contradicted):
            change = "was rolled back or replaced" if encrypted else "is no longer encrypted"
            raise EncryptionError(
                f"{self._location} {change} since this clone last saw it; "
                "if that is as intended, run once with GITWAL_ACCEPT_ROLLBACK=true"
            )
        if any(last.remote == state.remote for last in contradicted):
            warn(f"{self._location} was rolled back since this clone last saw it; pushes made in between are not there")

    def _was_deleted(self, last: _SeenState) -> bool:
        """Whether the remote's own folder was removed, as opposed to its disk being away."""
        is_empty_folder = self._location.scheme == "file" and os.path.lexists(self._location.path)
        return self._parent_folder() == last.parent_folder and not is_empty_folder

    def _parent_folder(self) -> str:
        if self._location.scheme == "file":
            with suppress(OSError):
                status = os.stat(os.path.dirname(self._location.path))
                return f"{status.st_dev}:{status.st_ino}"
        return _NONE


def _follows(state: "State", last: _SeenState) -> bool:
    """Whether the state is the one that was seen, or a later one.

    The ids of its swaps tell for certain, but only the latest are listed. Beyond those, the log must not be shorter.
    """
    if state.remote != last.remote or state.revision < last.revision:
        return False
    swap = state.swap_at(last.revision)
    if swap:
        return swap == last.swap
    if state.sequence == last.sequence:
        return state.log in (last.log, None)
    return state.sequence > last.sequence


def _record_names(url: str, location: Location) -> list[str]:
    """The names under which a remote is recorded.

    A directory has two, its real path and its spelling in the URL, since a link can be made to lead elsewhere.
    """
    names = [str(location)]
    if location.scheme == "file":
        names.append(url.removeprefix("gitwal::"))
    # With another endpoint, or in Dropbox's team space, the same address is another remote.
    namespace = TEAM_ROOT if location.options.get("root") == TEAM_ROOT else location.options.get("endpoint", "")
    return [f"{name} {namespace}" for name in names]


def _parse(line: str | None) -> _SeenState | None:
    with suppress(ValueError):
        remote, revision, swap, sequence, log, encrypted, parent_folder = (line or "").split()
        return _SeenState(remote, int(revision), swap, int(sequence), log, encrypted == "True", parent_folder)
    return None
