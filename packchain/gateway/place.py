"""The remotes beneath a place, and the mirrors that are kept of them."""

import os
import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from http import HTTPStatus
from pathlib import Path

from packchain.chains.state.session import Snapshot
from packchain.errors import GitError, RemoteNotFound
from packchain.operations.engines.interface import Engine
from packchain.operations.engines.open import open_engine
from packchain.settings import Settings
from packchain.stores.location import Location

from .exchange import Denial
from .mirror import Mirror

MAX_OPEN_REMOTES = 64
_MAX_NAME_LENGTH = 1024
_CONVERSATION_SECONDS = 60
_GREETING_SECONDS = 5
_MAX_PART_BYTES = 255
_CACHE_BYTES = 4 << 20


class Served:
    """One remote. Any number of requests may use it at once."""

    def __init__(self, location: Location, name: str, settings: Settings) -> None:
        self.name = name
        """Its true path from the place, however it was asked for."""
        self._read_at = 0.0
        self._greeted: dict[str, float] = {}
        self.location = location
        self._settings = settings
        self.engine = open_engine(location, settings)
        self.engine.session.records.cache.max_bytes = _CACHE_BYTES
        try:
            self.engine.read_refs()  # The gateway never creates a remote.
        except BaseException:
            self.engine.close()
            raise
        self._mirror: Mirror | None = None
        self._users: Counter[Mirror] = Counter()
        self._counting, self._updating = threading.Lock(), threading.Lock()
        self._is_checked = False

    @property
    def bytes(self) -> int:
        with self._counting:
            return sum(mirror.bytes for mirror in {*self._users, self._mirror} if mirror)

    @contextmanager
    def mirror(self, will_do: Callable[[Mirror], bool] = lambda _: False) -> Iterator[Mirror]:
        """At the newest state, unless the one that is there will do."""
        with ExitStack() as held:
            mirror = held.enter_context(self._holding())
            if not (mirror and time.monotonic() < self._read_at + _CONVERSATION_SECONDS and will_do(mirror)):
                asked_at = time.monotonic()
                if not (mirror and self.engine.read_refs().version == mirror.snapshot.version):
                    with self._updating:
                        self._update(self.engine.read_refs())
                        mirror = held.enter_context(self._holding())
                self._read_at = asked_at
            assert mirror
            yield mirror

    def greet(self, connection: str | None) -> None:
        """The state has just been read for this client, whose next request may ask for the refs."""
        with self._counting:
            self._greeted = {key: when for key, when in self._greeted.items() if time.monotonic() < when}
            if connection:
                self._greeted[connection] = time.monotonic() + _GREETING_SECONDS

    def was_greeted(self, connection: str | None) -> bool:
        with self._counting:
            return time.monotonic() < self._greeted.pop(connection or "", 0)

    @contextmanager
    def writer(self, user: str) -> Iterator[Engine]:
        """A session of its own, as only one thread may write in each."""
        with closing(open_engine(self.location, self._settings.acting_for(user))) as engine:
            if self.engine.session.store.encrypted:
                engine.session.store.require(True)
            if not self._is_checked:
                engine.check_store()
                self._is_checked = True
            yield engine

    def close(self) -> None:
        self._replace(None)
        self.engine.session.store.close()

    def _update(self, newest: Snapshot) -> None:
        if self._mirror and self._mirror.is_intact and self._mirror.can_follow(newest.state):
            try:
                self._mirror.update(self.engine, newest)
                return
            except (GitError, OSError):
                pass  # Someone has cleaned the temporary folder, or the disk is full.
        self._replace(None)
        mirror = Mirror(newest.state, self.engine.lists_peeled_tags)
        try:
            mirror.update(self.engine, newest)
        except BaseException:
            mirror.close()
            raise
        self._replace(mirror)

    def _replace(self, mirror: Mirror | None) -> None:
        with self._counting:
            old, self._mirror = self._mirror, mirror
            is_unused = old not in self._users
        if old and is_unused:
            old.close()

    @contextmanager
    def _holding(self) -> Iterator[Mirror | None]:
        with self._counting:
            if mirror := self._mirror:
                self._users[mirror] += 1
        try:
            yield mirror if mirror and mirror.is_intact else None
        finally:
            with self._counting:
                self._users -= Counter([mirror] if mirror else [])
                is_spent = mirror is not self._mirror and mirror not in self._users
            if mirror and is_spent:
                mirror.close()


class Place:
    def __init__(self, location: Location, settings: Settings, max_bytes: int) -> None:
        self._location = location
        self._settings = settings
        self._max_bytes = max_bytes
        self._open: OrderedDict[str, Served] = OrderedDict()
        self._meant: dict[str, tuple[str, float]] = {}
        self._users: Counter[str] = Counter()
        self._lock = threading.Lock()

    @contextmanager
    def remote(self, asked: str, *, look_anew: bool) -> Iterator[Served]:
        """The name as it was asked for wins over the one with or without `.git`."""
        other = asked.removesuffix(".git") if asked.endswith(".git") else f"{asked}.git"
        meant, until = self._meant.get(asked, ("", 0))
        is_known = not look_anew and time.monotonic() < until
        for name in [meant] if is_known else [asked, other]:
            with self._lock:
                self._users[name] += 1
            try:
                if served := self._find(name):
                    self._meant[asked] = name, until if is_known else time.monotonic() + _CONVERSATION_SECONDS
                    yield served
                    return
            except RemoteNotFound:
                break
            finally:
                self._release(name)
        self._meant.pop(asked, None)
        raise Denial(HTTPStatus.NOT_FOUND, "there is no such remote")

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def _find(self, name: str) -> Served | None:
        if not (location := self._beneath(name)):
            return None
        if name not in self._open:
            try:
                served = Served(
                    location, location.path[len(self._location.path) :].replace(os.sep, "/").strip("/"), self._settings
                )
            except RemoteNotFound:
                return None
            if self._open.setdefault(name, served) is not served:
                served.close()
        return self._open[name]

    def _beneath(self, name: str) -> Location | None:
        parts, place = name.split("/") if name else [], self._location
        if (
            max(map(len, map(os.fsencode, parts)), default=0) > _MAX_PART_BYTES
            or len(name) > _MAX_NAME_LENGTH
            or not name.isprintable()
            or "\\" in name
            or {"", ".", ".."} & set(parts)
        ):
            return None
        if place.scheme != "file":
            return place._replace(path="/".join(filter(None, (place.path, name))))
        path = os.path.realpath(os.path.join(place.path, *parts))  # A link may lead out.
        return place._replace(path=path) if Path(path).is_relative_to(place.path) else None

    def _release(self, name: str) -> None:
        """Then close the remotes that have been idle longest, until the rest is within the limits."""
        closed = []
        with self._lock:
            self._users -= Counter([name])
            if name in self._open:
                self._open.move_to_end(name)
            for idle in [name for name in list(self._open) if name not in self._users]:
                if (
                    len(self._open) > MAX_OPEN_REMOTES
                    or sum(item.bytes for item in list(self._open.values())) > self._max_bytes
                ):
                    closed.append(self._open.pop(idle))
        for served in closed:
            served.close()
