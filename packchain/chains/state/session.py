"""One client's connection to one remote."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from packchain.errors import GitwalError, ObjectMissing, StateDamaged, UnsupportedByBundles, no_remote
from packchain.formats.state import State
from packchain.formats.state_file import decode_state
from packchain.progress import Counter, OnProgress
from packchain.settings import Settings
from packchain.stores.interface import OBJECTS_FOLDER
from packchain.stores.keys.envelope import is_envelope
from packchain.stores.location import Location, is_bundle_layout
from packchain.stores.wrappers.encryption import EncryptingStore

from .records import Records

if TYPE_CHECKING:
    from .shared_swap import SwapQueue

Result = TypeVar("Result")

# How often an operation starts again because gc overtook it. Each time takes a sweep of its own, so a few are enough.
MAX_STARTS = 20
# The seconds to wait before a state that seems damaged is read again.
_REREAD_PAUSES = (0.02, 0.15)


class World(NamedTuple):
    """The engine's clock and source of randomness. A simulation replaces them, so that a run can be replayed."""

    now: Callable[[], float] = time.time
    sleep: Callable[[float], None] = time.sleep
    random_bytes: Callable[[int], bytes] = os.urandom


class Snapshot(NamedTuple):
    """A state as it was read from the store."""

    state: State
    version: str | None
    """The store's version of it, which the next compare-and-swap expects. None if the remote is yet to be created."""


class Contents(NamedTuple):
    """What one read has found at a remote's address."""

    snapshot: Snapshot | None
    holds_bundles: bool = False


class _Decoded(NamedTuple):
    data: bytes
    state: State


class Session:
    """A store, with the user's settings and a cache of the records that were read from it.

    It holds no lock and no current state. An operation reads a `Snapshot` and works from that; `reading` repeats
    the work if gc overtakes it, and a `Transaction` changes the state.
    """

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
        self.on_swap: Callable[[bool], None] | None = None
        """Told of each swap that the store has answered: True if it landed, and False if it met a conflict."""
        self.swap_queue: SwapQueue | None = None
        """If set, this session's commits share their swaps with those of the other sessions that have this queue."""
        self._peeked: Contents | None = None
        self._last_decoded: _Decoded | None = None
        self._top_names: set[str] = set()
        """What the last read found at the address in place of a state."""

    def count(self, task: str, total: int, unit: str = "bytes") -> Counter:
        """Start to report the progress of a task."""
        return Counter(self.progress, task, total, unit)

    def new_id(self) -> str:
        """A random id, for a remote, a swap or a nonce."""
        return self.world.random_bytes(8).hex()

    def peek(self) -> Contents:
        """Read the state, and keep the answer for the next `find_state`, which should follow soon."""
        self._peeked = self._peeked or self._read_contents()
        return self._peeked

    def find_state(self) -> Snapshot | None:
        """The newest state, or None where no remote was ever created."""
        snapshot = self.find_stored_state()
        if snapshot:
            snapshot.state.check_readable(self.store.name)
        return snapshot

    def find_stored_state(self) -> Snapshot | None:
        """Like `find_state`, but it also returns the state of an unfinished replica, which no reader may use."""
        contents = self._peeked or self._read_contents()
        self._peeked = None
        if contents.holds_bundles:
            raise UnsupportedByBundles("is not the engine that this command began with")
        return contents.snapshot

    def _read_contents(self) -> Contents:
        # A mount can show a state half replaced, and another client may be creating the remote just now.
        for pause in _REREAD_PAUSES:
            with suppress(StateDamaged):
                return self._read_contents_once()
            self.world.sleep(pause)
        try:
            return self._read_contents_once()
        except StateDamaged as error:
            raise StateDamaged(error.problem, self.store.name) from error  # A command may have two remotes open.

    def _read_contents_once(self) -> Contents:
        self._decode_likely_state()
        stored = self.store.read_state()
        if stored is None:
            # One listing shows both a lost state and a remote of bundles.
            names = self.store.top_names()
            may_have_objects = names is None or OBJECTS_FOLDER in names
            if may_have_objects and self.store.sizes(limit=1):
                raise StateDamaged("is lost, though its objects are there")
            self._top_names = names or set()
            return Contents(None, is_bundle_layout(self._top_names))
        state = self._decode(stored.data)
        if not self.store.encrypted:
            self.store.require(encrypted=False)
        return Contents(Snapshot(state, stored.version))

    def _decode_likely_state(self) -> None:
        """Parse the cached state while the store's first answer is on its way. With many refs, that takes as long."""
        likely = None if self._last_decoded else self.store.likely_state()
        if likely and not is_envelope(likely):
            with suppress(GitwalError):
                self._decode(likely)

    def _decode(self, data: bytes) -> State:
        """Parse a state, unless these are the very bytes that were parsed last."""
        last = self._last_decoded
        if last is None or last.data != data:
            last = _Decoded(data, decode_state(data))
            self._last_decoded = last
        return last.state

    def read_state(self) -> Snapshot:
        """The newest state. A missing remote is an error."""
        snapshot = self.find_state()
        if snapshot is None:
            raise no_remote(self.store.name)
        return snapshot

    def state_to_change(self) -> Snapshot:
        """The newest state, or that of a new remote if there is none: encrypted, if the user has named a key."""
        return self.find_state() or self.unborn_state(encrypted=self.store.has_key)

    def unborn_state(self, encrypted: bool) -> Snapshot:
        """The empty state of a remote that a transaction is about to create. Nothing is stored yet."""
        self.store.require(encrypted)
        self.warn_of_neighbours()
        return Snapshot(State(self.new_id(), {}), None)

    def warn_of_neighbours(self) -> None:
        """Warn if the remote that is about to be created would lie among other files, or above other remotes."""
        from .neighbours import warn_of_neighbours

        warn_of_neighbours(self.store, self.location, self._top_names)

    def has_swept_since(self, state: State) -> bool:
        """Whether gc may have deleted objects since that state. If it has not, an object that is missing is lost."""
        return self.read_state().state.epoch != state.epoch

    def reading(self, read: Callable[[Snapshot], Result], snapshot: Snapshot | None = None) -> Result:
        """Run `read` on the snapshot, by default the newest. If gc deletes an object from under it, run it again."""
        snapshot = snapshot or self.read_state()
        for _ in range(MAX_STARTS):
            try:
                return read(snapshot)
            except ObjectMissing:
                newest = self.read_state()
                if newest.state.epoch == snapshot.state.epoch:
                    raise  # Gc raises the epoch before it deletes, so this object is lost.
                snapshot = newest
        return read(snapshot)
