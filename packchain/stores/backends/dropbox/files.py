"""Named files in Dropbox."""

from collections.abc import Mapping
from contextlib import closing, suppress
from datetime import UTC
from io import BytesIO
from itertools import islice
from typing import IO, Any

from packchain.stores.named_files import Entry, NamedFiles

from .client import Client, Refusal, sdk
from .store import ABSENT, DropboxStore

_PART_BYTES = 8 << 20


class DropboxFiles(NamedFiles):
    def __init__(self, store: DropboxStore, client: Client, root: str) -> None:
        self._store = store
        self._client = client
        self._root = root

    def entries(self, folder: str) -> list[Entry]:
        return list(map(_entry, self._store.entries(folder)))

    def find(self, name: str) -> Entry | None:
        with suppress(Refusal):
            entry = _entry(self._client.call(lambda api: api.files_get_metadata(self._root + name), ABSENT))
            return None if entry.size is None else entry
        return None

    def read(self, name: str) -> bytes | None:
        return sink.getvalue() if self._receive(name, sink := BytesIO(), most_parts=1) else None

    def write(self, name: str, data: bytes) -> None:
        self._client.call(
            lambda api: api.files_upload(data, self._root + name, sdk.files.WriteMode.overwrite, mute=True)
        )

    def create(self, name: str, data: bytes = b"") -> bool:
        with suppress(Refusal):
            options = {"mute": True, "strict_conflict": True}
            return bool(
                self._client.call(lambda api: api.files_upload(data, self._root + name, **options), ("conflict",))
            )
        return False

    def upload(self, name: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        def send(api: Any) -> None:
            source.seek(0)
            cursor = sdk.files.UploadSessionCursor(api.files_upload_session_start(b"").session_id, 0)
            while len(part := source.read(_PART_BYTES)) == _PART_BYTES:
                api.files_upload_session_append_v2(part, cursor)
                cursor.offset += len(part)
            commit = sdk.files.CommitInfo(self._root + name, sdk.files.WriteMode.overwrite, mute=True)
            api.files_upload_session_finish(part, cursor, commit)

        with open(path, "rb") as source:
            self._client.call(send)

    def download(self, name: str, path: str) -> bool:
        with open(path, "wb") as sink:
            return self._receive(name, sink)

    def delete(self, name: str) -> None:
        with suppress(Refusal):
            self._client.call(lambda api: api.files_delete_v2(self._root + name), ABSENT)

    def _receive(self, name: str, sink: IO[bytes], most_parts: int | None = None) -> bool:
        def receive(api: Any) -> bool:
            with closing(api.files_download(self._root + name)[1]) as reply:
                sink.writelines(islice(reply.iter_content(_PART_BYTES), most_parts))
            return True

        with suppress(Refusal):
            return self._client.call(receive, ABSENT)
        return False


def _entry(found: Any) -> Entry:
    if isinstance(found, sdk.files.FileMetadata):
        return Entry(found.name, found.size, found.server_modified.replace(tzinfo=UTC).timestamp())
    return Entry(found.name, None)
