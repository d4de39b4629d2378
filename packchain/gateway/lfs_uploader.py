"""Storing the LFS files that clients upload. Files that arrive together share one swap of the state."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Collection
from dataclasses import dataclass

from packchain.chains.state.session import Snapshot
from packchain.errors import GitwalError, StoreUnavailable, explain_os_error
from packchain.operations.engines.interface import Engine

USUAL_GROUP_SIZE = 8
"""How many files git-lfs sends at once by default."""

_GATHERING_SECONDS = 0.5
_SNAPSHOT_SECONDS = 5
_REMEMBERED_UPLOADS = 1000


@dataclass
class Upload:
    """One file on its way from the gateway's disk to the store."""

    oid: str
    path: str
    is_finished: bool = False
    failure: GitwalError | None = None


class LfsUploader:
    """Stores the LFS files of one remote. Whichever thread comes first takes along all the files that are waiting."""

    def __init__(self, open_writer: Callable[[], Engine]) -> None:
        self._open_writer = open_writer
        self._engine: Engine | None = None
        self._snapshot: Snapshot | None = None
        """What the last swap left, which spares the next one a read."""
        self._snapshot_until = 0.0
        self._announced: set[str] = set()
        """The files that a client has been told to upload, and that have not arrived yet."""
        self._group_size = USUAL_GROUP_SIZE
        self._waiting: list[Upload] = []
        self._finished: OrderedDict[str, Upload] = OrderedDict()
        self._is_storing = False
        self._changed = threading.Condition()

    def close(self) -> None:
        if self._engine:
            self._engine.close()

    def announce(self, oids: Collection[str]) -> None:
        """Note that these files are about to arrive, so that the first of them wait a moment for the others."""
        with self._changed:
            self._announced = set(oids)
            self._group_size = USUAL_GROUP_SIZE
            for oid in oids:
                self._finished.pop(oid, None)

    def store(self, oid: str, path: str) -> None:
        """Return once the file is durable and the state names it."""
        upload = Upload(oid, path)
        group = self._wait_for_turn(upload)
        if group:
            self._store_group(group)
        if upload.failure:
            raise upload.failure

    def take_outcome(self, oid: str) -> Upload | None:
        """The last upload of this file, if it is remembered. A success is told only once, as gc may undo it."""
        with self._changed:
            upload = self._finished.get(oid)
            if upload and not upload.failure:
                del self._finished[oid]
            return upload

    def _wait_for_turn(self, upload: Upload) -> list[Upload]:
        """The uploads for this thread to store. There are none if another thread has seen to this one."""
        with self._changed:
            self._waiting.append(upload)
            self._announced.discard(upload.oid)
            self._changed.notify_all()
            self._changed.wait_for(lambda: upload.is_finished or not self._is_storing)
            if upload.is_finished:
                return []
            self._is_storing = True
            self._changed.wait_for(self._is_group_complete, _GATHERING_SECONDS)
            group = self._waiting
            self._waiting = []
            return group

    def _is_group_complete(self) -> bool:
        return len(self._waiting) >= self._group_size or not self._announced

    def _store_group(self, group: list[Upload]) -> None:
        paths = {upload.oid: upload.path for upload in group}
        # This stands if a bug strikes, so that no waiting thread takes its file for stored.
        failures: dict[str, GitwalError] = dict.fromkeys(paths, StoreUnavailable("the upload was cut short"))
        try:
            failures = self._write(paths)
        except GitwalError as error:
            failures = dict.fromkeys(paths, error)
        except OSError as error:
            failures = dict.fromkeys(paths, explain_os_error(error))
        finally:
            self._finish(group, failures)

    def _write(self, paths: dict[str, str]) -> dict[str, GitwalError]:
        """Store the files with one swap, and return the failures."""
        if self._engine is None:
            self._engine = self._open_writer()
        known = self._snapshot if time.monotonic() < self._snapshot_until else None
        self._snapshot = None
        uploaded = self._engine.store_lfs(known or self._engine.read_refs(), paths)
        self._snapshot = uploaded.snapshot
        self._snapshot_until = time.monotonic() + _SNAPSHOT_SECONDS
        return uploaded.failures

    def _finish(self, group: list[Upload], failures: dict[str, GitwalError]) -> None:
        with self._changed:
            for upload in group:
                upload.failure = failures.get(upload.oid)
                upload.is_finished = True
                self._finished[upload.oid] = upload
            while len(self._finished) > _REMEMBERED_UPLOADS:
                self._finished.popitem(last=False)
            # This many uploads are in flight, so waiting for more would only slow down a client that sends fewer.
            self._group_size = len(group) + len(self._waiting)
            self._is_storing = False
            self._changed.notify_all()
