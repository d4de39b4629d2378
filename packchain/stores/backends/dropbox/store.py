"""A store in Dropbox. Parallel commits collide there, so objects are uploaded apart and committed together."""

import re
import threading
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from packchain.errors import ObjectDamaged, ObjectMissing, StateDamaged, StoreError, StoreUnavailable
from packchain.stores.backends.network import TooLarge, object_path
from packchain.stores.interface import (
    MAX_STORED_BYTES,
    OBJECTS_FOLDER,
    STATE_FILE,
    Store,
    StoredObject,
    StoredState,
    SwapConflict,
    aside_name,
    content_id,
    is_content_id,
    verified,
)
from packchain.stores.location import Location
from packchain.stores.named_files import NamedFiles
from packchain.stores.wrappers.retries import retry
from packchain.tasks import batched

from .client import StillRateLimited, wait_out_rate_limits
from .failures import Refusal
from .files import DropboxFiles
from .folder import DropboxFolder
from .sdk import sdk

# The most files that Dropbox commits or deletes in one request.
BATCH_FILES = 1000
_POLL_SECONDS = 0.2
_DELETION_SECONDS = 600


class _Upload(NamedTuple):
    """An object whose bytes are in an upload session, and which is not yet a file."""

    session_id: str
    size: int
    dropbox_hash: str
    """The `content_hash` that Dropbox will report for the file. It is not the object's id."""


def open_dropbox(location: Location) -> Store:
    """Open the store that a `dropbox://` URL names. This makes no request."""
    return DropboxStore(DropboxFolder(location))


class DropboxStore(Store):
    """A `Store` in a Dropbox folder. The state's version is its file's revision."""

    def __init__(self, folder: DropboxFolder) -> None:
        self.name = folder.name
        self._folder = folder
        self._client = folder.client
        self._uncommitted: dict[str, _Upload] = {}
        self._committing = threading.Lock()

    def prepare(self) -> None:
        """Check that the remote belongs here. Dropbox makes folders as they are needed."""
        self._folder.check_not_meant_for_team()

    def read_state(self) -> StoredState | None:
        try:
            return self._folder.download(STATE_FILE, _content_and_revision)
        except TooLarge as problem:
            raise StateDamaged(str(problem)) from None

    def swap_state(self, data: bytes, expected: str | None) -> str:
        if expected is not None and not re.fullmatch("[0-9a-f]{9,}", expected):
            raise SwapConflict  # No file has such a revision, and the SDK would refuse to send it.
        try:
            return self._folder.write_if(STATE_FILE, data, expected)
        except Refusal as refusal:
            if refusal.cause == "file":
                raise SwapConflict from None
            raise self._client.explain(refusal) from None
        except StillRateLimited as limit:
            # After `StoreUnavailable` the caller would doubt whether the swap landed, and wait all over again.
            raise StoreError(str(limit)) from None

    def write(self, data: bytes) -> str:
        id = content_id(data)
        started = self._client.call(lambda api: api.files_upload_session_start(data, close=True))
        upload = _Upload(started.session_id, len(data), sdk.content_hash.content_hash(data))
        with self._committing:
            self._uncommitted[id] = upload
            if len(self._uncommitted) >= BATCH_FILES:
                self._commit_all()
        return id

    def flush(self) -> None:
        with self._committing:
            self._commit_all()

    def read(self, id: str) -> bytes:
        try:
            found = self._folder.download(object_path(id), _content_and_revision)
        except TooLarge as problem:
            raise ObjectDamaged(id, str(problem)) from None
        if found is None:
            raise ObjectMissing(id)
        return verified(id, found.data)

    def exists(self, id: str) -> bool:
        return self._folder.find_file(object_path(id)) is not None

    def delete(self, ids: Sequence[str]) -> None:
        for batch in batched(ids, BATCH_FILES):
            wait_out_rate_limits(partial(self._delete_batch, batch))

    def list_objects(self) -> Iterator[StoredObject]:
        for entry in self._folder.entries(OBJECTS_FOLDER):
            if isinstance(entry, sdk.files.FileMetadata) and is_content_id(entry.name):
                yield StoredObject(entry.name, entry.size)

    def named_files(self) -> NamedFiles:
        return DropboxFiles(self._folder)

    def set_aside(self, bad_state: bytes) -> str:
        name = aside_name(bad_state)
        self._folder.overwrite(name, bad_state)
        return name

    def close(self) -> None:
        self._client.close()

    def _commit_all(self) -> None:
        """Commit every upload. One that fails stays uncommitted, so that no later flush can succeed without it."""
        if self._uncommitted:
            retry(lambda: wait_out_rate_limits(self._commit_batch))

    def _commit_batch(self) -> None:
        """Commit the uploads in one request, and forget those that have become files."""
        uploads = list(self._uncommitted.items())
        entries = [
            sdk.files.UploadSessionFinishArg(
                sdk.files.UploadSessionCursor(upload.session_id, upload.size), self._folder.commit_info(object_path(id))
            )
            for id, upload in uploads
        ]
        results = self._client.call_once(lambda api: api.files_upload_session_finish_batch_v2(entries)).entries
        last_refusal = None
        for (id, upload), result in zip(uploads, results, strict=True):
            if not result.is_success():
                refusal = Refusal(result.get_failure())
                if not self._was_committed_before(id, upload, refusal):
                    last_refusal = refusal
                    continue
            del self._uncommitted[id]
        if last_refusal:
            raise self._client.explain(last_refusal)

    def _was_committed_before(self, id: str, upload: _Upload, refusal: Refusal) -> bool:
        """Whether the session is gone because an earlier commit, whose answer was lost, has used it up."""
        if "lookup_failed" not in refusal.tags:
            return False
        found = self._folder.find_file(object_path(id))
        return found is not None and found.content_hash == upload.dropbox_hash

    def _delete_batch(self, ids: list[str]) -> None:
        entries = [sdk.files.DeleteArg(self._folder.path(object_path(id))) for id in ids]
        job = self._client.call_once(lambda api: api.files_delete_batch(entries))
        if job.is_async_job_id():
            job = self._wait_for_deletion(job.get_async_job_id())
        if not job.is_complete():
            raise StoreUnavailable(f"Dropbox did not finish deleting from {self.name}; try again")
        for result in job.get_complete().entries:
            if result.is_failure():
                refusal = Refusal(result.get_failure())
                if "not_found" not in refusal.tags:
                    raise self._client.explain(refusal)

    def _wait_for_deletion(self, job_id: str) -> Any:
        """Poll a batch of deletions until it ends or the time is up, and return its last status."""
        deadline = time.monotonic() + _DELETION_SECONDS
        while True:
            job = self._client.call(lambda api: api.files_delete_batch_check(job_id))
            if job.is_failed():
                refusal = Refusal(job.get_failed())
                if refusal.cause == "too_many_write_operations":
                    raise self._client.explain(refusal)
            if not job.is_in_progress() or time.monotonic() > deadline:
                return job
            time.sleep(_POLL_SECONDS)


def _content_and_revision(metadata: Any, response: Any) -> StoredState:
    if metadata.size > MAX_STORED_BYTES:
        raise TooLarge
    return StoredState(response.content, metadata.rev)
