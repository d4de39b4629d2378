"""What a clone remembers of a remote, so that it notices one that is gone, rolled back or no longer encrypted."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from packchain.errors import EncryptionError, RemoteNotFound, warn
from packchain.formats.state import State
from packchain.settings import Settings
from packchain.stores.location import Location
from packchain.system import replace_file
from packchain.text import to_bytes

if TYPE_CHECKING:
    from packchain.chains.state.session import Session, Snapshot

    from .interface import Engine


class _SeenState(NamedTuple):
    remote: str
    revision: int
    swap: str
    sequence: int
    log: str
    encrypted: bool
    holder: str


class LastSeen:
    def __init__(self, git_dir: str | None, url: str, location: Location, share: Callable[[str], None]) -> None:
        """Make this before reading the state: a newer sighting by another process would look like a rollback."""
        self._location = location
        self._share = share
        self._folder = git_dir and _memory_folder(git_dir)
        self._name = str(location)
        self._seen_states = {path: _load(path) for path in self._files(_names(url, location))}

    @property
    def is_first_contact(self) -> bool:
        return bool(self._seen_states) and not any(self._seen_states.values())

    def check(self, session: "Session", snapshot: "Snapshot", *, by_url: bool = False) -> None:
        """Raise if the clone must not go on with what it found."""
        encrypted = bool(session.store.encrypted)
        if snapshot.version is None:
            self._check_may_create(encrypted, by_url)
        else:
            self._check_follows(snapshot.state, encrypted, session.settings)

    def remember(self, session: "Session", snapshot: "Snapshot") -> None:
        if snapshot.version is not None:
            self._remember(snapshot.state, bool(session.store.encrypted))

    def _remember(self, state: State, encrypted: bool) -> None:
        swap, log = state.swap_at(state.revision) or "-", state.log or "-"
        seen = _SeenState(state.remote, state.revision, swap, state.sequence, log, encrypted, self._holder())
        for path, last in self._seen_states.items():
            if seen != last:
                self._seen_states[path] = seen
                self._save(path, " ".join(map(str, seen)))

    def check_store_once(self, engine: "Engine", snapshot: "Snapshot") -> None:
        """Probe the store before this clone's first write to it: the remote may have been copied to another server."""
        site = engine.session.store.site
        marks = self._files([f"fit {site}"])
        if site and not any(map(os.path.exists, marks)) and snapshot.version is not None:
            engine.check_store()
            self.remember_fit(engine.session)

    def remember_fit(self, session: "Session") -> None:
        for path in self._files([f"fit {session.store.site}"] if session.store.site else []):
            self._save(path, "fit")

    def config_changed_since(self, occasion: str) -> bool:
        for path in self._files([occasion]):
            with suppress(OSError), open(path) as file:
                return file.read().strip() != self._config_version()
            return True
        return False

    def note_config(self, occasion: str) -> None:
        for path in self._files([occasion]):
            self._save(path, self._config_version())

    def _config_version(self) -> str:
        with suppress(OSError), open(os.path.join(os.path.dirname(self._folder or ""), "config"), "rb") as config:
            return hashlib.sha256(config.read()).hexdigest()
        return "-"

    def _files(self, names: list[str]) -> list[str]:
        digests = (hashlib.sha256(to_bytes(name)).hexdigest()[:32] for name in names)
        return [os.path.join(self._folder, digest) for digest in digests] if self._folder else []

    def _save(self, path: str, line: str) -> None:
        temporary = f"{path}.{os.getpid()}"
        with suppress(OSError):  # A read-only repository can still push and list.
            with suppress(FileExistsError):
                os.mkdir(os.path.dirname(path))
                self._share(os.path.dirname(path))
            with open(temporary, "w") as file:
                file.write(line + "\n")
            self._share(temporary)
            replace_file(temporary, path)

    def _check_may_create(self, encrypted: bool, by_url: bool) -> None:
        """An empty mount point looks like a place for a new remote, and a push there would be lost.

        Only a URL that was spelt out makes a known remote anew, and only in the very folder that held it.
        """
        for last in filter(None, self._seen_states.values()):
            if not (by_url and encrypted >= last.encrypted and self._was_deleted(last)):
                raise RemoteNotFound(
                    f"the {'encrypted ' * last.encrypted}remote that this clone knew at {self._name} is gone; "
                    "check that its disk is mounted, or create it anew with `gitwal init`"
                )

    def _check_follows(self, state: State, encrypted: bool, settings: Settings) -> None:
        """A plain remote that went back draws a warning. Only an encrypted one is held to it."""
        known = filter(None, self._seen_states.values())
        at_odds = [last for last in known if not _follows(state, last) or encrypted != last.encrypted]
        if not at_odds or settings.accept_rollback:
            return
        if any(last.encrypted for last in at_odds):
            now = "was rolled back or replaced" if encrypted else "is no longer encrypted"
            raise EncryptionError(
                f"{self._name} {now} since this clone last saw it; "
                "if that is as intended, run once with GITWAL_ACCEPT_ROLLBACK=true"
            )
        if any(last.remote == state.remote for last in at_odds):
            warn(f"{self._name} was rolled back since this clone last saw it; pushes made in between are not there")

    def _was_deleted(self, last: _SeenState) -> bool:
        is_empty_folder = self._location.scheme == "file" and os.path.lexists(self._location.path)
        return self._holder() == last.holder and not is_empty_folder

    def _holder(self) -> str:
        """The identity of the folder above a directory remote, which changes when a disk comes or goes."""
        with suppress(OSError):
            if self._location.scheme == "file":
                status = os.stat(os.path.dirname(self._location.path))
                return f"{status.st_dev}:{status.st_ino}"
        return "-"


def _follows(state: State, last: _SeenState) -> bool:
    """The swap ids tell for certain, but only the latest are listed. After those, the log must not have gone back."""
    if state.remote != last.remote or state.revision < last.revision:
        return False
    if swap := state.swap_at(last.revision):
        return swap == last.swap
    return state.sequence > last.sequence or (state.sequence == last.sequence and state.log in (last.log, None))


def _memory_folder(git_dir: str) -> str:
    with suppress(OSError), open(os.path.join(git_dir, "commondir"), "rb") as link:  # A linked worktree.
        git_dir = os.path.join(git_dir, os.fsdecode(link.read().rstrip(b"\n")))
    return os.path.join(git_dir, "gitwal")


def _names(url: str, location: Location) -> list[str]:
    """A directory is known by its real path and as it is spelt, since a link can be made to lead elsewhere."""
    names = [str(location), *([url.removeprefix("gitwal::")] if location.scheme == "file" else [])]
    return [f"{name} {location.options.get('endpoint', '')}" for name in names]


def _load(path: str) -> _SeenState | None:
    with suppress(OSError, ValueError), open(path) as file:
        remote, revision, swap, sequence, log, encrypted, holder = file.read().split()
        return _SeenState(remote, int(revision), swap, int(sequence), log, encrypted == "True", holder)
    return None
