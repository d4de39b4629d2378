"""A store in Dropbox. Parallel commits collide there, so objects are uploaded apart and committed together."""

import re
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

from packchain.errors import ObjectDamaged, ObjectMissing, StateDamaged, StoreUnavailable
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
from packchain.stores.wrappers.retries import retry

from .accounts import DEFAULT_ACCOUNT, find_credentials
from .client import Client, Refusal, sdk

if TYPE_CHECKING:
    from packchain.stores.named_files import NamedFiles

BATCH_FILES = 1000
ABSENT = ("not_found", "not_file", "not_folder")
_POLL_SECONDS = 0.2
_MOST_POLLS = 3000


class _Upload(NamedTuple):
    session: str
    size: int
    hash: str
    """Dropbox's own kind."""


def open_dropbox(location: Location) -> Store:
    client = Client(find_credentials(location.host.removesuffix("@") or DEFAULT_ACCOUNT), str(location))
    return DropboxStore(location, client)


class DropboxStore(Store):
    def __init__(self, location: Location, client: Client) -> None:
        self.name = str(location)
        self._root = f"/{location.path}/".replace("//", "/")
        self._client = client
        self._uploads: dict[str, _Upload] = {}
        self._committing = threading.Lock()

    def prepare(self) -> None:
        """Dropbox makes folders as they are needed."""

    def read_state(self) -> StoredState | None:
        try:
            return self._download(STATE_FILE)
        except TooLarge as problem:
            raise StateDamaged(str(problem)) from None

    def swap_state(self, data: bytes, expected: str | None) -> str:
        if expected is not None and not re.fullmatch("[0-9a-f]{9,}", expected):
            raise SwapConflict  # No file has such a revision, and the SDK would not even ask.
        mode = sdk.files.WriteMode.add if expected is None else sdk.files.WriteMode.update(expected)
        try:
            return self._upload(STATE_FILE, data, mode)
        except Refusal as refusal:
            raise (SwapConflict() if refusal.tags[-1] == "file" else self._client.explain(refusal)) from None

    def write(self, data: bytes) -> str:
        id = content_id(data)
        started = self._client.call(lambda api: api.files_upload_session_start(data, close=True))
        with self._committing:
            self._uploads[id] = _Upload(started.session_id, len(data), sdk.content_hash.content_hash(data))
            if len(self._uploads) >= BATCH_FILES:
                self._commit_all()
        return id

    def flush(self) -> None:
        with self._committing:
            self._commit_all()

    def read(self, id: str) -> bytes:
        try:
            found = self._download(object_path(id))
        except TooLarge as problem:
            raise ObjectDamaged(id, str(problem)) from None
        if found is None:
            raise ObjectMissing(id)
        return verified(id, found.data)

    def exists(self, id: str) -> bool:
        return self._hash_of(id) is not None

    def delete(self, ids: Sequence[str]) -> None:
        for start in range(0, len(ids), BATCH_FILES):
            self._delete([sdk.files.DeleteArg(self._root + object_path(id)) for id in ids[start : start + BATCH_FILES]])

    def list_objects(self) -> Iterator[StoredObject]:
        for entry in self.entries(OBJECTS_FOLDER):
            if isinstance(entry, sdk.files.FileMetadata) and is_content_id(entry.name):
                yield StoredObject(entry.name, entry.size)

    def entries(self, folder: str) -> Iterator[Any]:
        try:
            page = self._client.call(lambda api: api.files_list_folder((self._root + folder).rstrip("/")), ABSENT)
        except Refusal:
            return
        yield from page.entries
        while page.has_more:
            page = self._next_page(page.cursor)
            yield from page.entries

    def named_files(self) -> "NamedFiles":
        from .files import DropboxFiles

        return DropboxFiles(self, self._client, self._root)

    def set_aside(self, bad_state: bytes) -> str:
        try:
            self._upload(aside_name(bad_state), bad_state, sdk.files.WriteMode.overwrite)
        except Refusal as refusal:
            raise self._client.explain(refusal) from None
        return aside_name(bad_state)

    def close(self) -> None:
        self._client.close()

    def _next_page(self, cursor: str) -> Any:
        return self._client.call(lambda api: api.files_list_folder_continue(cursor))

    def _download(self, name: str) -> StoredState | None:
        def download(api: Any) -> StoredState:
            metadata, reply = api.files_download(self._root + name)
            with closing(reply):
                if metadata.size > MAX_STORED_BYTES:
                    raise TooLarge
                return StoredState(reply.content, metadata.rev)

        try:
            return self._client.call(download, ABSENT)
        except Refusal:
            return None

    def _upload(self, name: str, data: bytes, mode: Any) -> str:
        # Unless it is strict, Dropbox sees no conflict in a deleted file, or in equal content.
        options = {"mode": mode, "autorename": False, "mute": True, "strict_conflict": not mode.is_overwrite()}
        return str(
            self._client.call(lambda api: api.files_upload(data, self._root + name, **options), ("conflict",)).rev
        )

    def _hash_of(self, id: str) -> str | None:
        try:
            found = self._client.call(lambda api: api.files_get_metadata(self._root + object_path(id)), ABSENT)
        except Refusal:
            return None
        return str(found.content_hash) if isinstance(found, sdk.files.FileMetadata) else None

    def _commit_all(self) -> None:
        """What fails stays pending, so that no later flush can succeed without it."""
        retry(lambda: self._commit(self._uploads) if self._uploads else None)

    def _commit(self, waiting: dict[str, _Upload]) -> None:
        """Takes out of `waiting` what has landed."""
        files = sdk.files
        entries = [
            files.UploadSessionFinishArg(
                files.UploadSessionCursor(upload.session, upload.size),
                files.CommitInfo(self._root + object_path(id), files.WriteMode.overwrite, autorename=False, mute=True),
            )
            for id, upload in waiting.items()
        ]
        results = self._client.call(lambda api: api.files_upload_session_finish_batch_v2(entries)).entries
        failure = None
        for (id, upload), result in zip(list(waiting.items()), results, strict=True):
            refusal = None if result.is_success() else Refusal(result.get_failure())
            # An earlier try whose answer was lost has used up the session.
            if refusal is None or ("lookup_failed" in refusal.tags and self._hash_of(id) == upload.hash):
                del waiting[id]
            else:
                failure = refusal
        if failure:
            raise self._client.explain(failure)

    def _delete(self, entries: list[Any]) -> None:
        job = self._client.call(lambda api: api.files_delete_batch(entries))
        id = job.get_async_job_id() if job.is_async_job_id() else None
        for look in range(_MOST_POLLS):
            if job.is_complete():
                refusals = [Refusal(item.get_failure()) for item in job.get_complete().entries if item.is_failure()]
                for refusal in refusals:
                    if "not_found" not in refusal.tags:
                        raise self._client.explain(refusal)
                return
            if id is None or (look and not job.is_in_progress()):
                break
            time.sleep(_POLL_SECONDS * bool(look))
            job = self._client.call(lambda api: api.files_delete_batch_check(id))
        raise StoreUnavailable(f"Dropbox did not finish deleting from {self.name}; try again")
