"""The remotes beneath the place that the gateway serves: which are kept open, and when their mirrors go."""

import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from packchain.errors import RemoteNotFound
from packchain.settings import Settings
from packchain.stores.location import Location

from .hosted_remote import CONVERSATION_SECONDS, HostedRemote
from .limits import MAX_OPEN_REMOTES, STOP_SECONDS
from .paths import Candidate, PathResolver

_MOST_ABSENT_NAMES = 1024


class RemoteRoot:
    """Opens remotes for requests, and closes those that have been idle longest when a limit is passed."""

    def __init__(
        self, place: Location, settings: Settings, max_mirror_bytes: int, on_swap: Callable[[bool], None]
    ) -> None:
        self.paths = PathResolver(place, settings)
        self._settings = settings
        self._max_mirror_bytes = max_mirror_bytes
        self._on_swap = on_swap
        self._open: OrderedDict[str, HostedRemote] = OrderedDict()
        """By true path. The one that was used last comes last."""
        self._users: Counter[str] = Counter()
        self._absent_until: dict[str, float] = {}
        self._lock = threading.Lock()

    @property
    def mirror_bytes(self) -> int:
        with self._lock:
            return sum(remote.mirrors.bytes for remote in self._open.values())

    def close(self) -> None:
        """Close every remote. Maintenance gets a while to end, though cutting it short loses nothing."""
        deadline = time.monotonic() + STOP_SECONDS
        with self._lock:
            remotes = list(self._open.values())
            self._open.clear()
        for remote in remotes:
            remote.close()
            remote.wait_for_maintenance(deadline - time.monotonic())
        self.paths.close()

    def likeliest_first(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """The candidates, with any that held no remote a moment ago put last. That spares asking the store again."""
        now = time.monotonic()
        return sorted(candidates, key=lambda candidate: now < self._absent_until.get(candidate.name, 0))

    @contextmanager
    def holding(self, candidate: Candidate) -> Iterator[HostedRemote | None]:
        """The remote, kept open for the length of the block. None if there is no remote there."""
        with self._lock:
            self._users[candidate.name] += 1
        try:
            yield self._find(candidate)
        finally:
            self._release(candidate.name)

    def _find(self, candidate: Candidate) -> HostedRemote | None:
        try:
            remote = self._open.get(candidate.name) or self._add(candidate)
            if remote.is_gone:
                remote.read_refs()
        except RemoteNotFound:
            if len(self._absent_until) >= _MOST_ABSENT_NAMES:
                self._absent_until.clear()
            self._absent_until[candidate.name] = time.monotonic() + CONVERSATION_SECONDS
            return None
        self._absent_until.pop(candidate.name, None)
        return remote

    def _add(self, candidate: Candidate) -> HostedRemote:
        opened = HostedRemote(candidate.location, candidate.name, self._settings, self._on_swap)
        with self._lock:
            remote = self._open.setdefault(candidate.name, opened)
        if remote is not opened:  # Another request was faster.
            opened.close()
        return remote

    def _release(self, name: str) -> None:
        with self._lock:
            self._users -= Counter([name])
            if name in self._open:
                self._open.move_to_end(name)
            evicted = [self._open.pop(idle) for idle in self._choose_evictions()]
        for remote in evicted:
            remote.close()

    def _choose_evictions(self) -> list[str]:
        """The idle remotes to close, longest idle first, so that the rest is within the limits.

        Two mirrors are spared, or they would be downloaded again for each request: the one that was used last, and
        the latest that is above the limit by itself. That one does not count against the others.
        """
        sizes = {name: remote.mirrors.bytes for name, remote in self._open.items()}
        mirrored = [name for name, size in sizes.items() if size]
        oversized = [name for name in mirrored if sizes[name] > self._max_mirror_bytes]
        spared = {*mirrored[-1:], *oversized[-1:]}
        if oversized:
            sizes[oversized[-1]] = 0

        evictions = []
        for name in self._open:
            if name in self._users or name in spared:
                continue
            frees_disk = sizes[name] > 0 and sum(sizes.values()) > self._max_mirror_bytes
            if frees_disk or len(sizes) > MAX_OPEN_REMOTES:
                evictions.append(name)
                del sizes[name]
        return evictions
