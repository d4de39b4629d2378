"""One remote as the gateway keeps it open between requests."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from packchain.chains.state.session import Session, Snapshot
from packchain.chains.state.shared_swap import SwapQueue
from packchain.errors import EncryptionError, RemoteNotFound, UnsupportedByBundles
from packchain.operations.engines.interface import Engine
from packchain.operations.engines.open import open_engine
from packchain.operations.engines.upkeep import after_push
from packchain.settings import Settings
from packchain.stores.location import BUNDLE_ENGINE, Location
from packchain.tasks import Task

from .lfs_uploader import LfsUploader
from .mirror_cache import MirrorCache

CONVERSATION_SECONDS = 60
"""How long after a listing a client may still fetch what it was shown, without the store being asked again."""

_ADVERTISEMENT_SECONDS = 5
_RECORD_CACHE_BYTES = 4 << 20


class HostedRemote:
    """A remote with its connection to the store and its mirror. Any number of requests may use it at once."""

    def __init__(self, location: Location, name: str, settings: Settings, on_swap: Callable[[bool], None]) -> None:
        """Raises `RemoteNotFound` if there is none, since the gateway never creates a remote."""
        self.name = name
        """Its true path beneath the place, however it was asked for."""
        self.settings = settings
        self.is_gone = False
        """Whether the last read found that the remote has been deleted."""
        self._location = location
        self._on_swap = on_swap
        self._lock = threading.Lock()
        self._advertised_until: dict[str, float] = {}
        self._is_store_checked = False
        self._maintenance: Task[None] | None = None
        self._swap_queue = SwapQueue()
        self._former_engines = ExitStack()
        """Closes the engines that were replaced, and what was built on them. A request may still be using those."""

        self._read_at = time.monotonic()
        self.engine = self._open_engine(settings)
        """For reading only. Writers open their own."""
        try:
            self.latest_refs = self.engine.read_refs()
        except BaseException:
            self.engine.close()
            raise
        self.mirrors = MirrorCache(self.engine, lambda: self.latest_refs)
        self.lfs_uploader = LfsUploader(self.open_writer)

    def close(self) -> None:
        self.mirrors.close()
        self.lfs_uploader.close()
        self.engine.close()
        self._former_engines.close()

    def read_refs(self) -> Snapshot:
        """Ask the store for the newest state, and keep it as `latest_refs`. This may replace `engine`."""
        started = time.monotonic()
        try:
            snapshot = self._read_with_either_engine()
        except RemoteNotFound:
            self.is_gone = True
            raise
        self.is_gone = False
        with self._lock:
            if started >= self._read_at:  # A slow answer must not replace that of a later question.
                self.latest_refs = snapshot
                self._read_at = started
        return snapshot

    def was_read_recently(self) -> bool:
        return not self.is_gone and time.monotonic() < self._read_at + CONVERSATION_SECONDS

    def note_capability_advertisement(self, connection_id: str | None) -> None:
        """Record that the state was just read for this client. In protocol 2, its next request asks for the refs."""
        now = time.monotonic()
        with self._lock:
            self._advertised_until = {id: until for id, until in self._advertised_until.items() if now < until}
            if connection_id:
                self._advertised_until[connection_id] = now + _ADVERTISEMENT_SECONDS

    def follows_capability_advertisement(self, connection_id: str | None) -> bool:
        """Whether this is that next request, which then needs no read of its own."""
        with self._lock:
            return time.monotonic() < self._advertised_until.pop(connection_id or "", 0)

    def open_writer(self, user: str | None = None) -> Engine:
        """A new engine, since only one thread may write through each. The log names `user`. The caller closes it."""
        newest_key = self.engine.session.store.keys.newest_seen  # Taken first, as the reader may soon see a newer one.
        engine = self._open_engine(self.settings.acting_for(user) if user else self.settings, self.engine.session)
        try:
            if self.engine.session.store.encrypted:
                engine.session.store.require(True)
                engine.session.store.keys.inherit_trust(newest_key)
            if not self._is_store_checked:
                engine.check_store()
                self._is_store_checked = True
        except BaseException:
            engine.close()
            raise
        engine.session.on_swap = self._on_swap
        return engine

    def open_pusher(self, user: str | None) -> Engine:
        """Like `open_writer`, for one push. It shares its swap with the other pushes that are ready by then."""
        engine = self.open_writer(user)
        engine.session.swap_queue = self._swap_queue
        return engine

    def start_maintenance(self, log: Callable[[str], None], log_failure: Callable[[str], None]) -> None:
        """Compact and collect in the background, as `gitwal.autoMaintain` asks, unless that is under way."""

        def maintain() -> None:
            after_push(
                self.engine.session,
                self.name,
                lambda line: log(f"/{self.name}: {line.removeprefix('gitwal: ')}"),
                lambda line: log_failure(f"/{self.name}: {line}"),
            )

        with self._lock:
            if self._maintenance is None or self._maintenance.wait(0):
                self._maintenance = Task(maintain)

    def wait_for_maintenance(self, seconds: float) -> None:
        if self._maintenance:
            self._maintenance.wait(seconds)

    def _read_with_either_engine(self) -> Snapshot:
        """Read the refs, even if a remote of the other engine has taken this one's place, as after `gitwal copy`."""
        engine = self.engine
        try:
            return engine.read_refs()
        except RemoteNotFound:
            if engine.name != BUNDLE_ENGINE:
                raise
        except UnsupportedByBundles:
            if engine.session.store.encrypted:
                raise EncryptionError(
                    f"{engine.session.store.name} was encrypted and now holds plain bundles; find out who replaced it"
                ) from None
        return self._reopen(engine)

    def _reopen(self, former: Engine) -> Snapshot:
        """Open the remote anew in place of that engine, and return its state. Raises `RemoteNotFound`."""
        with ExitStack() as unused:
            engine = self._open_engine(self.settings)
            unused.callback(engine.close)
            snapshot = engine.read_refs()
            with self._lock:
                if self.engine is former:  # Otherwise another request was faster.
                    self._former_engines.callback(former.close)
                    self._former_engines.callback(self.mirrors.close)
                    self._former_engines.callback(self.lfs_uploader.close)
                    self._is_store_checked = False
                    self.latest_refs = snapshot
                    self._read_at = time.monotonic()
                    self.engine = engine
                    self.mirrors = MirrorCache(engine, lambda: self.latest_refs)
                    self.lfs_uploader = LfsUploader(self.open_writer)
                    unused.pop_all()
        return snapshot

    def _open_engine(self, settings: Settings, beside: Session | None = None) -> Engine:
        engine = open_engine(self._location, settings, beside=beside)
        engine.session.records.cache.max_bytes = _RECORD_CACHE_BYTES
        return engine
