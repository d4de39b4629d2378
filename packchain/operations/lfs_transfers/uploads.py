"""The uploads of one git-lfs command, which arrive from several threads at once.

Only the files that git-lfs has asked for are uploaded. It does not tell an agent which commits are pushed, and any
guess at the files to come could publish one that is private.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

from packchain.chains.state.session import Snapshot
from packchain.errors import GitwalError
from packchain.operations.engines.interface import Engine

# Git-lfs sends the next files as it hears of the last, so a moment's wait fills a batch.
_GATHERING_SECONDS = 0.01


class OpenRemote(NamedTuple):
    """A remote's engine, and the newest snapshot that was read of it."""

    engine: Engine
    snapshot: Snapshot


class Uploads:
    """A group commit: whichever thread comes first takes every file that is waiting, and stores them with one swap.

    Each file goes to all the `remotes`. `at_once` is how many files git-lfs asks for before it waits for an answer.
    """

    def __init__(self, remotes: Sequence[OpenRemote], at_once: int) -> None:
        self._remotes = list(remotes)
        self._at_once = at_once
        self._waiting: dict[str, str] = {}  # Paths, by LFS id.
        self._outcomes: dict[str, GitwalError | None] = {}  # None for a file that is stored.
        self._is_committing = False
        self._changed = threading.Condition()

    def upload(self, oid: str, path: str) -> None:
        """Return once the file is durable and the state names it."""
        batch = self._wait_for_turn(oid, path)
        if batch:
            try:
                self._commit(batch)
            finally:
                with self._changed:
                    self._is_committing = False
                    self._changed.notify_all()
        failure = self._outcomes[oid]
        if failure:
            raise failure

    def _wait_for_turn(self, oid: str, path: str) -> dict[str, str]:
        """Return the files for this thread to commit, or none if another thread has committed its file."""
        with self._changed:
            self._waiting[oid] = path
            self._changed.notify_all()
            self._changed.wait_for(lambda: oid in self._outcomes or not self._is_committing)
            if oid in self._outcomes:
                self._waiting.pop(oid, None)
                return {}
            self._is_committing = True
            self._waiting[oid] = path  # A thread that took it may have died before it had an outcome.
            while len(self._waiting) < self._at_once:
                has_more_come = self._changed.wait(_GATHERING_SECONDS)
                if not has_more_come:
                    break
            batch = {oid: path for oid, path in self._waiting.items() if oid not in self._outcomes}
            self._waiting = {}
        return batch

    def _commit(self, paths: dict[str, str]) -> None:
        failures: dict[str, GitwalError] = {}
        try:
            for number, (engine, snapshot) in enumerate(self._remotes):
                uploaded = engine.store_lfs(snapshot, paths)
                self._remotes[number] = OpenRemote(engine, uploaded.snapshot)
                failures |= uploaded.failures
        except GitwalError as error:
            failures = dict.fromkeys(paths, error)
        self._outcomes |= {oid: failures.get(oid) for oid in paths}
