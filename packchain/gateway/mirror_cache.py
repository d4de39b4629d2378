"""The life of a remote's mirror: built on first need, shared by requests, and replaced when it will no longer do."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from packchain.chains.state.session import Snapshot
from packchain.errors import GitError, LocalFailure
from packchain.operations.engines.interface import Engine

from .mirror import Mirror


class MirrorCache:
    """Holds the mirror of one remote. A mirror that was replaced is deleted once its last user has let go."""

    def __init__(self, engine: Engine, latest_refs: Callable[[], Snapshot]) -> None:
        """`latest_refs` gives the newest snapshot that any request has read, so that a mirror never goes back."""
        self._engine = engine
        self._latest_refs = latest_refs
        self._current: Mirror | None = None
        self._users: Counter[Mirror] = Counter()
        self._lock = threading.Lock()
        self._updating = threading.Lock()
        self._updates_begun = 0
        self._last_good_update = 0
        """The number of the update that left the current mirror, or 0 after one that failed."""

    @property
    def bytes(self) -> int:
        with self._lock:
            return sum(mirror.bytes for mirror in {*self._users, self._current} if mirror)

    def close(self) -> None:
        """Delete every mirror, whether or not it is in use."""
        with self._lock:
            mirrors = {*self._users, self._current}
            self._current = None
        for mirror in filter(None, mirrors):
            mirror.close()

    @contextmanager
    def if_ready(self, snapshot: Snapshot) -> Iterator[Mirror | None]:
        """The mirror, if it is intact and already at that snapshot."""
        with self._holding_current() as mirror:
            is_ready = mirror and mirror.snapshot.version == snapshot.version and mirror.is_intact()
            yield mirror if is_ready else None

    @contextmanager
    def up_to(self, snapshot: Snapshot) -> Iterator[Mirror]:
        """The mirror at that snapshot or a later one. This may have to download the whole remote first."""
        with ExitStack() as held:
            with self.if_ready(snapshot) as ready:
                if ready:
                    yield ready
                    return
            begun_before = self._updates_begun
            with self._updating:
                # An update that began while this request waited has brought its snapshot too.
                if self._last_good_update <= begun_before:
                    self._updates_begun += 1
                    self._last_good_update = 0
                    self._update(self._latest_refs())
                    self._last_good_update = self._updates_begun
                mirror = held.enter_context(self._holding_current())
            if mirror is None:
                raise LocalFailure("the gateway is stopping; try again")
            yield mirror

    def _update(self, newest: Snapshot) -> None:
        # After a failure of git or of the disk, the mirror cannot be trusted, and a new one is made.
        mirror = self._current
        with suppress(GitError, LocalFailure, OSError):
            if mirror and mirror.is_intact() and mirror.update(newest):
                return
        self._replace(None)  # First, as the disk may be full.
        mirror = Mirror(self._engine, newest.state)
        self._replace(mirror)
        try:
            mirror.update(newest)
        except BaseException:
            self._replace(None)
            raise

    def _replace(self, mirror: Mirror | None) -> None:
        with self._lock:
            old = self._current
            self._current = mirror
            is_unused = old not in self._users
        if old and is_unused:
            old.close()

    @contextmanager
    def _holding_current(self) -> Iterator[Mirror | None]:
        with self._lock:
            mirror = self._current
            if mirror:
                self._users[mirror] += 1
        try:
            yield mirror
        finally:
            if mirror:
                self._release(mirror)

    def _release(self, mirror: Mirror) -> None:
        with self._lock:
            self._users -= Counter([mirror])
            is_obsolete = mirror is not self._current and mirror not in self._users
        if is_obsolete:
            mirror.close()
