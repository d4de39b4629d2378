"""The uploads or downloads of one git-lfs command, which arrive from several threads at once."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial

from packchain.chains.state.session import Snapshot
from packchain.errors import GitError, GitwalError, PathNotFound
from packchain.git.repository import Repository
from packchain.operations.engines.interface import Engine
from packchain.tasks import Task

from .forecast import UploadForecast, checkout_needs

# Fewer files than this may have been named one by one, and are not worth a forecast.
FORECAST_FROM = 8
_FILES_IN_A_SWAP = 1000
# For a larger file the round trips hardly count.
_SMALL_BYTES = 1 << 20
# Git-lfs sends the next files as it hears of the last, so a moment's wait fills a swap.
_GATHERING_SECONDS = 0.01
_AHEAD_FOR_EACH = 8
_AHEAD_FILES = 400
_AHEAD_AT_ONCE = 64

Remote = tuple[Engine, Snapshot]


def download_path(repository: Repository, oid: str) -> str:
    """Git-lfs renames the file into place, so it must be on the repository's file system."""
    folder = os.path.join(repository.lfs_folder, "tmp")
    os.makedirs(folder, exist_ok=True)
    return os.path.join(folder, f"{oid}-{os.urandom(4).hex()}")


class Uploads:
    """Whichever thread comes first takes every file that is waiting, and commits them with one swap."""

    def __init__(self, repository: Repository, name: str, remotes: Sequence[Remote]) -> None:
        self._repository = repository
        self._name = name
        self._remotes = list(remotes)
        self._waiting: dict[str, str] = {}
        self._foreseen: list[str] = []
        self._asked = 0
        self._outcomes: dict[str, GitwalError | None] = {}
        self._is_swapping = False
        self._changed = threading.Condition()

    def upload(self, oid: str, path: str) -> None:
        """Return once the file is durable and the state names it."""
        if batch := self._wait_for_turn(oid, path):
            try:
                self._commit(batch)
            finally:
                with self._changed:
                    self._is_swapping = False
                    self._changed.notify_all()
        if failure := self._outcomes[oid]:
            raise failure

    def _wait_for_turn(self, oid: str, path: str) -> dict[str, str]:
        """The files for this thread to commit; none if another has seen to its own."""
        with self._changed:
            self._waiting[oid] = path
            self._changed.notify_all()
            self._changed.wait_for(lambda: oid in self._outcomes or not self._is_swapping)
            if oid in self._outcomes:
                self._waiting.pop(oid, None)
                return {}
            self._is_swapping = True
            while len(self._waiting) < FORECAST_FROM and self._changed.wait(_GATHERING_SECONDS):
                pass
            taken, self._waiting = self._waiting | {oid: path}, {}
        return {oid: path for oid, path in taken.items() if oid not in self._outcomes}

    def _commit(self, asked: dict[str, str]) -> None:
        self._asked += len(asked)
        paths = asked | self._ahead(asked)
        failures: dict[str, GitwalError] = {}
        try:
            for number, (engine, known) in enumerate(self._remotes):
                uploaded = engine.store_lfs(known, paths)
                self._remotes[number] = engine, uploaded.snapshot
                failures |= uploaded.failures
        except GitwalError as error:
            failures = dict.fromkeys(paths, error)
        # A file that failed before it was asked for gets a try of its own.
        self._outcomes |= {oid: failures.get(oid) for oid in paths if oid in asked or oid not in failures}

    def _ahead(self, asked: dict[str, str]) -> dict[str, str]:
        if self._asked >= FORECAST_FROM and self._forecast:
            self._foreseen += self._forecast.following(asked)
        taken, self._foreseen = self._foreseen[:_FILES_IN_A_SWAP], self._foreseen[_FILES_IN_A_SWAP:]
        paths = {oid: self._repository.lfs_path(oid) for oid in taken if oid not in asked and oid not in self._outcomes}
        return {
            oid: path for oid, path in paths.items() if os.path.isfile(path) and os.path.getsize(path) <= _SMALL_BYTES
        }

    @cached_property
    def _forecast(self) -> UploadForecast | None:
        with suppress(GitError):  # In a partial clone, listing what commits add could fetch all their trees.
            return None if self._repository.is_partial else UploadForecast(self._repository, self._name)
        return None


class Downloads:
    """Once many files have been asked for, those that HEAD needs next are read into the cache."""

    def __init__(self, repository: Repository, remote: Remote) -> None:
        self._repository = repository
        self._engine, self._snapshot = remote
        self._asked: set[str] = set()
        self._is_reading_ahead = False
        self._coming: dict[str, threading.Event] = {}
        self._changed = threading.Condition()

    def download(self, oid: str) -> str:
        """The path of a new file that holds it."""
        with self._changed:
            self._asked.add(oid)
            self._changed.notify()
            if len(self._asked) >= FORECAST_FROM and not self._is_reading_ahead:
                self._is_reading_ahead = True
                Task(self._read_ahead)
        if arrival := self._coming.get(oid):
            arrival.wait()
        path = download_path(self._repository, oid)
        try:
            self._engine.save_lfs(self._snapshot, oid, path)
        except PathNotFound:
            self._snapshot = self._engine.read_refs()  # It may have come since.
            self._engine.save_lfs(self._snapshot, oid, path)
        self._repository.share(path)
        return path

    def _read_ahead(self) -> None:
        """A failure here goes unsaid: the file's own download meets it again."""
        for batch in self._likely():
            arrival = threading.Event()
            self._coming |= dict.fromkeys(batch, arrival)
            try:
                self._engine.prefetch_lfs(self._snapshot, batch)
            finally:
                arrival.set()

    def _likely(self) -> Iterator[list[str]]:
        """Git-lfs may want only some paths, so the lead is bounded by how many it has asked for."""
        needed = checkout_needs(self._repository)
        for start in range(0, len(needed), _AHEAD_AT_ONCE):
            with self._changed:
                self._changed.wait_for(partial(self._has_earned, start))
                batch = [oid for oid in needed[start : start + _AHEAD_AT_ONCE] if oid not in self._asked]
            yield batch

    def _has_earned(self, files: int) -> bool:
        return files <= min(_AHEAD_FOR_EACH * len(self._asked), len(self._asked) + _AHEAD_FILES)
