"""The downloads of one git-lfs command, which arrive from several threads at once.

Git-lfs asks for eight files at a time, and waits for each. Prefetching turns those round trips into a few.
"""

import os
import threading
from functools import partial

from packchain.chains.state.session import Snapshot
from packchain.errors import PathNotFound
from packchain.formats.lfs import MAX_POINTER_BYTES, pointed_to
from packchain.git.local_objects import small_blobs
from packchain.git.repository import Repository
from packchain.operations.engines.interface import Engine
from packchain.tasks import Task

# Fewer files than this may have been named one by one, so they are no sign of a checkout.
_PREFETCH_FROM_FILES = 8
_PREFETCH_BATCH_FILES = 64
# Git-lfs may want only some paths. So prefetching stays within this factor, and this many files, of what it asked for.
_MAX_LEAD_FACTOR = 8
_MAX_LEAD_FILES = 400


class Downloads:
    """Downloads files. Once many have been asked for, it prefetches into the cache those that HEAD needs."""

    def __init__(self, repository: Repository, engine: Engine, snapshot: Snapshot) -> None:
        self._repository = repository
        self._engine = engine
        self._snapshot = snapshot
        self._requested: set[str] = set()
        self._is_prefetching = False
        self._prefetched: dict[str, threading.Event] = {}  # Each is set when the file's batch has been read.
        self._changed = threading.Condition()

    def download(self, oid: str) -> str:
        """Download a file, and return the new temporary path that holds it."""
        with self._changed:
            self._requested.add(oid)
            self._changed.notify()
            if len(self._requested) >= _PREFETCH_FROM_FILES and not self._is_prefetching:
                self._is_prefetching = True
                Task(self._prefetch)
        if oid in self._prefetched:
            self._prefetched[oid].wait()
        path = self._temporary_path(oid)
        try:
            self._engine.save_lfs(self._snapshot, oid, path)
        except PathNotFound:
            self._snapshot = self._engine.read_refs()  # It may have been uploaded since.
            self._engine.save_lfs(self._snapshot, oid, path)
        self._repository.share(path)
        return path

    def _temporary_path(self, oid: str) -> str:
        """A new path on the repository's file system, since git-lfs will rename the file."""
        folder = os.path.join(self._repository.lfs_folder, "tmp")
        os.makedirs(folder, exist_ok=True)
        return os.path.join(folder, f"{oid}-{os.urandom(4).hex()}")

    def _prefetch(self) -> None:
        """Read the files that HEAD needs, in batches. A failure is dropped: the file's own download meets it again."""
        needed = self._missing_from_head()
        for start in range(0, len(needed), _PREFETCH_BATCH_FILES):
            with self._changed:
                self._changed.wait_for(partial(self._is_within_lead, start))
                batch = [oid for oid in needed[start : start + _PREFETCH_BATCH_FILES] if oid not in self._requested]
            done = threading.Event()
            self._prefetched |= dict.fromkeys(batch, done)
            try:
                self._engine.prefetch_lfs(self._snapshot, batch)
            finally:
                done.set()

    def _is_within_lead(self, position: int) -> bool:
        requested = len(self._requested)
        return position <= min(requested * _MAX_LEAD_FACTOR, requested + _MAX_LEAD_FILES)

    def _missing_from_head(self) -> list[str]:
        """The LFS files of HEAD that the clone lacks, in the order of their paths."""
        oids = [pointed_to(blob) for _, blob in small_blobs(self._repository, ["HEAD^{tree}"], MAX_POINTER_BYTES)]
        return [oid for oid in oids if oid and not os.path.exists(self._repository.lfs_path(oid))]
