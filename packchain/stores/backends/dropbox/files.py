"""Named files in Dropbox."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC
from functools import partial
from typing import IO, Any

from packchain.stores.named_files import Entry, NamedFiles
from packchain.stores.wrappers.retries import retry

from .failures import Refusal
from .folder import ABSENT, DropboxFolder
from .sdk import sdk

PART_BYTES = 8 << 20


class DropboxFiles(NamedFiles):
    """`NamedFiles` in a Dropbox folder. A large file goes up in parts, and a part that fails is sent again alone."""

    def __init__(self, folder: DropboxFolder) -> None:
        self._folder = folder
        self._client = folder.client

    def prepare(self) -> None:
        self._folder.check_not_meant_for_team()

    def entries(self, folder: str) -> list[Entry]:
        return [_entry(metadata) for metadata in self._folder.entries(folder)]

    def find(self, name: str) -> Entry | None:
        metadata = self._folder.find_file(name)
        return _entry(metadata) if metadata else None

    def read(self, name: str) -> bytes | None:
        def first_part(_metadata: Any, response: Any) -> bytes:
            content = bytearray()
            for block in response.iter_content(PART_BYTES):
                content += block
                if len(content) >= PART_BYTES:
                    break  # Only small files are read this way, so the rest is not let into memory.
            return bytes(content)

        return self._folder.download(name, first_part)

    def write(self, name: str, data: bytes) -> None:
        self._folder.overwrite(name, data)

    def create(self, name: str, data: bytes = b"") -> bool:
        try:
            self._folder.write_if(name, data, expected_revision=None)
        except Refusal:
            return False
        return True

    def upload(self, name: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        with open(path, "rb") as source:
            first_part = source.read(PART_BYTES)
            if len(first_part) < PART_BYTES:
                self._folder.overwrite(name, first_part)
            else:
                self._upload_in_parts(name, first_part, source)

    def download(self, name: str, path: str) -> bool:
        def save(_metadata: Any, response: Any) -> bool:
            sink.writelines(response.iter_content(PART_BYTES))
            return True

        with open(path, "wb") as sink:
            return self._folder.download(name, save) is not None

    def delete(self, name: str) -> None:
        with suppress(Refusal):
            self._client.call(lambda api: api.files_delete_v2(self._folder.path(name)), ABSENT)

    def _upload_in_parts(self, name: str, first_part: bytes, rest: IO[bytes]) -> None:
        session_id = self._client.call(lambda api: api.files_upload_session_start(first_part)).session_id
        offset = len(first_part)
        while part := rest.read(PART_BYTES):
            retry(partial(self._append, session_id, offset, part))
            offset += len(part)
        # The commit carries no data. Dropbox keeps the data of one that it refuses, which could then not be repeated.
        cursor = sdk.files.UploadSessionCursor(session_id, offset)
        self._client.call(lambda api: api.files_upload_session_finish(b"", cursor, self._folder.commit_info(name)))

    def _append(self, session_id: str, offset: int, part: bytes) -> None:
        cursor = sdk.files.UploadSessionCursor(session_id, offset)
        try:
            self._client.call(lambda api: api.files_upload_session_append_v2(part, cursor), ("incorrect_offset",))
        except Refusal as refusal:
            # If the session already ends after this part, an earlier try arrived and only its answer was lost.
            if refusal.detail.correct_offset != offset + len(part):
                raise self._client.explain(refusal) from None


def _entry(metadata: Any) -> Entry:
    if isinstance(metadata, sdk.files.FileMetadata):
        return Entry(metadata.name, metadata.size, metadata.server_modified.replace(tzinfo=UTC).timestamp())
    return Entry(metadata.name, None)
