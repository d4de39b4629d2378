"""One client's connection to one remote."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeVar

from packchain.errors import ObjectMissing, StateDamaged, UnsupportedByBundles, no_remote
from packchain.formats.state import State
from packchain.formats.state_file import decode_state
from packchain.progress import Counter, OnProgress
from packchain.settings import Settings
from packchain.stores.interface import OBJECTS_FOLDER
from packchain.stores.location import Location, is_bundle_layout
from packchain.stores.wrappers.encryption import EncryptingStore

from .records import Records

Result = TypeVar("Result")

# Each start needs a collection to have run since the last one.
MAX_STARTS = 20
_SECOND_LOOKS = (0.02, 0.15)


class World(NamedTuple):
    """All the time and chance that the engine uses, so that a simulation can replay it."""

    now: Callable[[], float] = time.time
    sleep: Callable[[float], None] = time.sleep
    random_bytes: Callable[[int], bytes] = os.urandom


class Snapshot(NamedTuple):
    state: State
    version: str | None
    """None for a remote that is yet to be created."""


class Contents(NamedTuple):
    """What one read has found at a remote's address."""

    snapshot: Snapshot | None
    holds_bundles: bool = False


class Session:
    def __init__(
        self,
        store: EncryptingStore,
        location: Location,
        settings: Settings,
        *,
        progress: OnProgress | None = None,
        world: World | None = None,
    ) -> None:
        self.location = location
        """The remote's address, with the options that git config sets for its prefix."""
        self.alias = "origin"
        """What a clone calls the remote."""
        self.store = store
        self.records = Records(self.store)
        self.settings = settings
        self.progress = progress
        self.world = world or World()
        self._peeked: Contents | None = None

    def count(self, task: str, total: int, unit: str = "bytes") -> Counter:
        return Counter(self.progress, task, total, unit)

    def new_id(self) -> str:
        return self.world.random_bytes(8).hex()

    def peek(self) -> Contents:
        """Read the state, and keep the answer for the next `find_state`, which should follow soon."""
        self._peeked = self._peeked or self._read_contents()
        return self._peeked

    def find_state(self) -> Snapshot | None:
        """The newest state, or None where no remote was ever created."""
        contents, self._peeked = self._peeked, None
        contents = contents or self._read_contents()
        if contents.holds_bundles:
            raise UnsupportedByBundles("is not the engine that this command began with")
        return contents.snapshot

    def _read_contents(self) -> Contents:
        # A mount can show a state half replaced, and another client may be creating the remote just now.
        for pause in _SECOND_LOOKS:
            with suppress(StateDamaged):
                return self._read_contents_once()
            self.world.sleep(pause)
        return self._read_contents_once()

    def _read_contents_once(self) -> Contents:
        stored = self.store.read_state()
        if stored is None:
            # One listing shows both a lost state and a remote of bundles.
            names = self.store.top_names()
            if (names is None or OBJECTS_FOLDER in names) and self.store.sizes(limit=1):
                raise StateDamaged("is lost, though its objects are there")
            return Contents(None, is_bundle_layout(names or ()))
        state = decode_state(stored.data)
        if not self.store.encrypted:
            self.store.require(False)
        return Contents(Snapshot(state, stored.version))

    def read_state(self) -> Snapshot:
        snapshot = self.find_state()
        if snapshot is None:
            raise no_remote(self.store.name)
        return snapshot

    def state_to_change(self) -> Snapshot:
        """Where there is no remote yet, a push creates one: encrypted, if the pusher has named a key."""
        return self.find_state() or self.unborn_state(encrypted=self.settings.key_file is not None)

    def unborn_state(self, encrypted: bool) -> Snapshot:
        self.store.require(encrypted)
        return Snapshot(State(self.new_id(), {}), None)

    def reading(self, read: Callable[[Snapshot], Result], snapshot: Snapshot | None = None) -> Result:
        """Run `read`, and run it again on a newer state if the collector took an object from under it."""
        snapshot = snapshot or self.read_state()
        for _ in range(MAX_STARTS):
            try:
                return read(snapshot)
            except ObjectMissing:
                stale, snapshot = snapshot, self.read_state()
                if snapshot.state.epoch == stale.state.epoch:  # Nothing is deleted within an epoch.
                    raise
        return read(snapshot)
