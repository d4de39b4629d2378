"""File operations in as few round trips as SFTP allows. A server takes the requests on one file in order."""

import asyncio
import stat
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from packchain.stores.backends.directory.folder import Status, team_rights
from packchain.stores.interface import MAX_STORED_BYTES

from .channel import Channel, Client, constants, sftp

# Enough to fill ssh's own window.
_WINDOW_BYTES = 4 << 20
_NEW_FILE = constants.FXF_WRITE | constants.FXF_CREAT | constants.FXF_EXCL


def status_of(found: sftp.SFTPAttrs) -> Status:
    return Status(found.permissions or 0, found.size or 0, found.mtime or 0, found.gid or 0)


async def open_to_read(client: Client, path: bytes) -> bytes:
    return await client.open(path, constants.FXF_READ, sftp.SFTPAttrs())


async def download(
    channel: Channel, client: Client, path: bytes, sink: IO[bytes], check: Callable[[int, int], None]
) -> None:
    """`check` sees the mode and the size. Those only guide the reads, as the file may be replaced before it opens."""
    opening = asyncio.ensure_future(open_to_read(client, path))
    try:
        status = status_of(await client.stat(path, 0))
    except sftp.SFTPError:
        status = Status(stat.S_IFREG, 0, 0, 0)
    handle = await opening
    try:
        position = 0
        while True:
            check(status.mode, max(status.size, position))
            step = min(client.limits.max_read_len, MAX_STORED_BYTES)
            end = min(position + _WINDOW_BYTES, status.size if position < status.size else position + step)
            spans = [(start, min(step, end - start)) for start in range(position, end, step)]
            spans += [(end, step)] * (end == status.size)  # To see the end in the same round trip.
            blocks = await asyncio.gather(*(_read(client, handle, *span) for span in spans))
            for (start, _), block in zip(spans, blocks, strict=True):
                if start != position:
                    break  # A server may give less than was asked for.
                if not block:
                    return
                position += sink.write(block)
    finally:
        channel.soon(client.close(handle))


async def _read(client: Client, handle: bytes, offset: int, size: int) -> bytes:
    try:
        return (await client.read(handle, offset, size))[0]
    except sftp.SFTPEOFError:
        return b""


async def create(channel: Channel, client: Client, path: bytes, source: IO[bytes], rights: Status | None) -> None:
    handle = await client.open(path, _NEW_FILE, sftp.SFTPAttrs())
    looking = asyncio.ensure_future(share(client, path, rights))
    position, step = 0, client.limits.max_write_len
    while True:
        data = source.read(_WINDOW_BYTES)
        requests: list[asyncio.Future[Any]] = [
            asyncio.ensure_future(client.write(handle, position + at, data[at : at + step]))
            for at in range(0, len(data), step)
        ]
        position += len(data)
        if is_last := len(data) < _WINDOW_BYTES:
            ending = [*([client.fsync(handle)] if channel.can_sync else []), client.close(handle)]
            requests += [*map(asyncio.ensure_future, ending), looking]
        for outcome in await asyncio.gather(*requests, return_exceptions=True):
            if isinstance(outcome, BaseException):
                if not is_last:
                    channel.soon(client.close(handle))
                raise outcome
        if is_last:
            return


async def share(client: Client, path: bytes, folder: Status | None) -> None:
    """As on a local disk: one member's umask must not lock the others out."""
    if folder is None or not folder.mode & stat.S_IRWXG:
        return
    with suppress(sftp.SFTPError):
        own = await client.stat(path, 0)
        if own.gid != folder.group and not folder.mode & stat.S_IWOTH:
            with suppress(sftp.SFTPError):
                await client.setstat(path, sftp.SFTPAttrs(uid=own.uid, gid=folder.group))
        if (mode := team_rights(folder.mode, own.permissions or 0)) != stat.S_IMODE(own.permissions or 0):
            await client.setstat(path, sftp.SFTPAttrs(permissions=mode))
