"""The file operations of one SFTP login, with what that login remembers of the remote's folder."""

import asyncio
import errno
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, cast

from packchain.errors import RemoteNotFound, StoreError
from packchain.stores.backends.directory.folder import ROOT, Status
from packchain.stores.interface import OBJECTS_FOLDER
from packchain.text import printable, to_bytes, to_text

from . import transfers
from .channel import Channel, Client, expand_path, sftp

# So many pages of a listing are asked for in one round trip.
_PAGES_AT_ONCE = 8


class SftpSession:
    """One login to a remote's folder. Paths are relative to that folder, and failures are `OSError`s."""

    def __init__(self, channel: Channel, url_path: str) -> None:
        """`url_path` is the `path` of the remote's `Location`."""
        self.channel = channel
        self.root_status: Status | None = None
        """The status of the remote's folder, which hands down its group and permissions. None until it is known."""
        self._root = _path_on_server(channel, url_path)
        # A folder is synced through a handle. Each push syncs these two, so their handles stay open.
        self._often_synced = (self._full_path(ROOT), self._full_path(OBJECTS_FOLDER))
        self._folder_handles: dict[bytes, bytes] = {}
        channel.call(self._full_path(ROOT), self._prefetch)

    def status(self, path: str) -> Status | None:
        """The status of a path, following links. None if nothing is there."""
        full_path = self._full_path(path)
        try:
            return transfers.status_of(self.channel.call(full_path, lambda client: client.stat(full_path, 0)))
        except FileNotFoundError:
            return None

    def real_path(self, path: str) -> str | None:
        """The absolute path on the server, with links resolved. None if nothing is there."""
        full_path = self._full_path(path)
        try:
            names, _ = self.channel.call(full_path, lambda client: client.realpath(full_path))
        except FileNotFoundError:
            return None
        return to_text(cast(bytes, names[0].filename))

    def entries(self, path: str) -> Iterator[tuple[str, Status]]:
        """List a folder. A missing one has no entries, whether the server says so at once or only when it is read."""
        full_path = self._full_path(path)
        handle = None
        try:
            handle = self.channel.call(full_path, lambda client: client.opendir(full_path))
            yield from self._read_entries(full_path, handle)
        except OSError as error:
            if handle is None and error.errno == errno.ENOENT:
                return
            if error.errno not in (errno.ENOENT, errno.EIO):
                raise
            # The error may be about one entry that vanished. Such a listing must not pass for complete.
            status = self.status(path)
            if status and status.is_folder:
                raise OSError(errno.EIO, "its listing broke off") from error

    def download(self, path: str, sink: IO[bytes], check: transfers.CheckFile | None = None) -> None:
        """Copy a file into `sink`."""
        full_path = self._full_path(path)
        self.channel.call(full_path, lambda client: transfers.download(self.channel, client, full_path, sink, check))

    def create(self, path: str, source: IO[bytes]) -> None:
        """Write a new file, and sync it."""
        full_path = self._full_path(path)
        self.channel.call(full_path, lambda client: self._create(client, full_path, source), errno.ENOSPC)

    def create_with_folder(self, path: str, source: IO[bytes]) -> None:
        """Make a new folder and a first file in it, without a round trip between the two."""
        full_path = self._full_path(path)

        async def work(client: Client) -> None:
            making = asyncio.ensure_future(_make_folder(client, posixpath.dirname(full_path), self.root_status))
            await asyncio.sleep(0)  # Lets the folder's request go out first.
            try:
                await self._create(client, full_path, source)
            except sftp.SFTPNoSuchFile:
                # The server may have taken the two requests in the other order.
                await making
                source.seek(0)
                await self._create(client, full_path, source)
            await making

        self.channel.call(full_path, work, errno.ENOSPC)

    def make_folder(self, path: str, shared_like: Status | None) -> None:
        """Make a folder, with the group and the permissions that the folder `shared_like` hands down."""
        full_path = self._full_path(path)
        self.channel.call(full_path, lambda client: _make_folder(client, full_path, shared_like), errno.ENOSPC)

    def rename(self, source: str, target: str) -> None:
        """Rename as POSIX does, replacing the target. SFTP's own rename would refuse that."""
        source_path = self._full_path(source)
        target_path = self._full_path(target)
        self.channel.call(target_path, lambda client: client.posix_rename(source_path, target_path), errno.ENOTEMPTY)

    def remove(self, path: str) -> None:
        full_path = self._full_path(path)
        self.channel.call(full_path, lambda client: client.remove(full_path), errno.EPERM)

    def remove_folder(self, path: str) -> None:
        full_path = self._full_path(path)
        self.channel.call(full_path, lambda client: client.rmdir(full_path), errno.ENOTEMPTY)

    def remove_folder_in_background(self, path: str) -> None:
        """Ask the server to remove a folder if it is empty, and do not wait for the answer."""
        full_path = self._full_path(path)

        async def send(client: Client) -> None:
            self.channel.in_background(client.rmdir(full_path))

        self.channel.call(full_path, send)

    def sync_folder(self, path: str) -> None:
        """Make the names in a folder durable, if the server can."""
        full_path = self._full_path(path)
        if self.channel.can_sync:
            self.channel.call(full_path, lambda client: self._sync_folder(client, full_path))

    def _full_path(self, path: str) -> bytes:
        return to_bytes(posixpath.normpath(posixpath.join(self._root, path)))

    async def _prefetch(self, client: Client) -> None:
        """Ask for what a push will need. The answers arrive along with that of the first real request."""
        self.channel.in_background(self._load_root_status(client))
        if self.channel.can_sync:
            for full_path in self._often_synced:
                self.channel.in_background(self._open_folder(client, full_path))

    async def _load_root_status(self, client: Client) -> None:
        self.root_status = transfers.status_of(await client.stat(self._full_path(ROOT), 0))

    async def _create(self, client: Client, full_path: bytes, source: IO[bytes]) -> None:
        await transfers.create(self.channel, client, full_path, source, self.root_status)

    def _read_entries(self, full_path: bytes, handle: bytes) -> Iterator[tuple[str, Status]]:
        is_complete = False
        while not is_complete:
            found, is_complete = self.channel.call(full_path, lambda client: self._read_pages(client, handle))
            for entry in found:
                name = to_text(cast(bytes, entry.filename))
                if name not in (".", "..") and "/" not in name:
                    yield name, transfers.status_of(entry.attrs)

    async def _read_pages(self, client: Client, handle: bytes) -> tuple[list[sftp.SFTPName], bool]:
        """The next entries of a listing, and whether they are its last. The handle is closed at the end."""
        try:
            pages = await asyncio.gather(*(_read_page(client, handle) for _ in range(_PAGES_AT_ONCE)))
        except sftp.SFTPError:
            self.channel.in_background(client.close(handle))
            raise
        is_complete = not all(pages)
        if is_complete:
            self.channel.in_background(client.close(handle))
        return [entry for page in pages for entry in page], is_complete

    async def _open_folder(self, client: Client, full_path: bytes) -> None:
        if full_path not in self._folder_handles:
            self._folder_handles[full_path] = await transfers.open_to_read(client, full_path)

    async def _sync_folder(self, client: Client, full_path: bytes) -> None:
        try:
            await self._open_folder(client, full_path)
        except (sftp.SFTPPermissionDenied, sftp.SFTPFailure, sftp.SFTPBadMessage, sftp.SFTPNoSuchFile):
            return  # Some servers open no folder as a file, and SFTP has no other way to sync one.
        handle = self._folder_handles[full_path]
        syncing = asyncio.ensure_future(client.fsync(handle))
        if full_path not in self._often_synced:
            del self._folder_handles[full_path]
            self.channel.in_background(client.close(handle))
        with suppress(sftp.SFTPBadMessage, sftp.SFTPOpUnsupported):
            await syncing


def _path_on_server(channel: Channel, url_path: str) -> str:
    """Turn the path of a URL into SFTP's, where a relative path begins in the home folder."""
    if not url_path.startswith("~"):
        return f"/{url_path}"
    home, _, rest = url_path.partition("/")
    if home == "~":
        return rest
    try:
        expanded = channel.call(to_bytes(home), lambda client: expand_path(client, to_bytes(home)))
    except FileNotFoundError:
        raise RemoteNotFound(f"the host has no home folder {printable(home)}; check the user's name") from None
    except OSError as error:
        if error.errno == errno.ECONNRESET:
            raise
        raise StoreError(
            f"the SFTP server cannot tell where {printable(home)} is ({error.strerror}); give the folder's full path"
        ) from None
    return posixpath.join(to_text(expanded), rest)


async def _make_folder(client: Client, full_path: bytes, shared_like: Status | None) -> None:
    await client.mkdir(full_path, sftp.SFTPAttrs())
    await transfers.share(client, full_path, shared_like)


async def _read_page(client: Client, handle: bytes) -> list[sftp.SFTPName]:
    """The next page of a listing. It is empty at the end."""
    try:
        entries, _ = await client.readdir(handle)
    except sftp.SFTPEOFError:
        return []
    return list(entries)
