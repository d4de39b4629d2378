"""What one login to a folder keeps: its rights, and the handles that syncing it takes."""

import asyncio
import errno
import posixpath
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, cast

from packchain.stores.backends.directory.folder import Status
from packchain.stores.interface import OBJECTS_FOLDER
from packchain.text import to_text

from . import transfers
from .channel import Channel, Client, sftp

_LISTINGS_AHEAD = 8


class SftpSession:
    def __init__(self, channel: Channel, root: bytes) -> None:
        self.channel = channel
        self.rights: Status | None = None
        self._lasting = root, posixpath.join(root, OBJECTS_FOLDER.encode())
        self._handles: dict[bytes, bytes] = {}

        async def look_ahead(client: Client) -> None:
            """The answers come with that of the first real request."""
            channel.soon(self._note_rights(client, root))
            for path in self._lasting if channel.can_sync else ():
                channel.soon(self._hold(client, path))

        channel.call(look_ahead)

    def status(self, path: bytes) -> Status | None:
        try:
            return transfers.status_of(self.channel.call(lambda client: client.stat(path, 0)))
        except FileNotFoundError:
            return None

    def entries(self, path: bytes) -> Iterator[tuple[str, Status]]:
        try:
            handle = self.channel.call(lambda client: client.opendir(path))
        except FileNotFoundError:
            return

        async def page(client: Client) -> list[sftp.SFTPName]:
            with suppress(sftp.SFTPEOFError):
                return list((await client.readdir(handle))[0])
            return []

        async def pages(client: Client) -> list[list[sftp.SFTPName]]:
            found = await asyncio.gather(*(page(client) for _ in range(_LISTINGS_AHEAD)))
            if not all(found):
                self.channel.soon(client.close(handle))
            return found

        while True:
            found = self.channel.call(pages)
            for entry in (entry for names in found for entry in names):
                name = to_text(cast(bytes, entry.filename))
                if name not in (".", "..") and "/" not in name:
                    yield name, transfers.status_of(entry.attrs)
            if not all(found):
                return

    def download(self, path: bytes, sink: IO[bytes], check: Callable[[int, int], None]) -> None:
        self.channel.call(lambda client: transfers.download(self.channel, client, path, sink, check))

    def create(self, path: bytes, source: IO[bytes], *, with_folder: bool = False) -> None:
        async def work(client: Client) -> None:
            if not with_folder:
                return await transfers.create(self.channel, client, path, source, self.rights)
            making = asyncio.ensure_future(self._make_folder(client, posixpath.dirname(path), self.rights))
            await asyncio.sleep(0)
            try:
                await transfers.create(self.channel, client, path, source, self.rights)
            except sftp.SFTPNoSuchFile:  # The server may have taken the two in the other order.
                await making
                await transfers.create(self.channel, client, path, source, self.rights)
            return await making

        self.channel.call(work, errno.ENOSPC)

    def make_folder(self, path: bytes, rights: Status | None) -> None:
        self.channel.call(lambda client: self._make_folder(client, path, rights), errno.ENOSPC)

    def remove_folder_soon(self, path: bytes) -> None:
        async def send(client: Client) -> None:
            self.channel.soon(client.rmdir(path))

        self.channel.call(send)

    def sync(self, path: bytes) -> None:
        async def work(client: Client) -> None:
            # Some servers open no folder as a file, and then there is no way.
            with suppress(sftp.SFTPPermissionDenied, sftp.SFTPFailure, sftp.SFTPBadMessage, sftp.SFTPNoSuchFile):
                await self._hold(client, path)
            with suppress(sftp.SFTPBadMessage, sftp.SFTPOpUnsupported):
                if path in self._handles:
                    handle = self._handles[path] if path in self._lasting else self._handles.pop(path)
                    syncing = asyncio.ensure_future(client.fsync(handle))
                    if path not in self._lasting:
                        self.channel.soon(client.close(handle))
                    await syncing

        if self.channel.can_sync:
            self.channel.call(work)

    async def _make_folder(self, client: Client, path: bytes, rights: Status | None) -> None:
        await client.mkdir(path, sftp.SFTPAttrs())
        await transfers.share(client, path, rights)

    async def _note_rights(self, client: Client, root: bytes) -> None:
        self.rights = transfers.status_of(await client.stat(root, 0))

    async def _hold(self, client: Client, path: bytes) -> None:
        if path not in self._handles:
            self._handles[path] = await transfers.open_to_read(client, path)
