"""File operations in as few round trips as SFTP allows.

A server takes the requests on one file in order, so each is sent without waiting for the answer to the one before.
"""

import asyncio
import stat
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from packchain.stores.backends.directory.folder import Status, shared_mode, shares_by_group
from packchain.stores.interface import MAX_STORED_BYTES

from .channel import Channel, Client, constants, sftp

# So many bytes are under way at once. That is enough to fill ssh's own window.
_WINDOW_BYTES = 4 << 20
_NEW_FILE = constants.FXF_WRITE | constants.FXF_CREAT | constants.FXF_EXCL

CheckFile = Callable[[int, int], None]
"""Is given a file's mode and size, and raises if that file must not be read."""


def status_of(attributes: sftp.SFTPAttrs) -> Status:
    """SFTP's attributes as a `Status`. A field that the server left out is 0."""
    return Status(attributes.permissions or 0, attributes.size or 0, attributes.mtime or 0, attributes.gid or 0)


async def open_to_read(client: Client, path: bytes) -> bytes:
    """Open a file, and return its handle."""
    return await client.open(path, constants.FXF_READ, sftp.SFTPAttrs())


async def download(channel: Channel, client: Client, path: bytes, sink: IO[bytes], check: CheckFile | None) -> None:
    """Copy a file into `sink`. The size that `stat` gives is only a guide, as the file may be replaced meanwhile."""
    opening = asyncio.ensure_future(open_to_read(client, path))
    try:
        status = status_of(await client.stat(path, 0))
    except sftp.SFTPError:
        status = Status(stat.S_IFREG, 0, 0, 0)  # The open decides whether the file is there.
    handle = await opening
    try:
        position = 0
        while True:
            if check:
                check(status.mode, max(status.size, position))
            reads = _plan_reads(position, status.size, min(client.limits.max_read_len, MAX_STORED_BYTES))
            blocks = await asyncio.gather(*(_read(client, handle, offset, size) for offset, size in reads))
            for (offset, _), block in zip(reads, blocks, strict=True):
                if offset != position:
                    break  # The server gave less than was asked for, so the next round starts at the gap.
                if not block:
                    return
                position += sink.write(block)
    finally:
        channel.in_background(client.close(handle))


def _plan_reads(position: int, expected_size: int, block_bytes: int) -> list[tuple[int, int]]:
    """The offset and size of each read of the next round trip."""
    if position >= expected_size:
        return [(position, block_bytes)]
    end = min(position + _WINDOW_BYTES, expected_size)
    reads = [(offset, min(block_bytes, end - offset)) for offset in range(position, end, block_bytes)]
    if end == expected_size:
        reads.append((end, block_bytes))  # This finds the end of the file in the same round trip.
    return reads


async def _read(client: Client, handle: bytes, offset: int, size: int) -> bytes:
    try:
        data, _ = await client.read(handle, offset, size)
    except sftp.SFTPEOFError:
        return b""
    return data


async def create(channel: Channel, client: Client, path: bytes, source: IO[bytes], root: Status | None) -> None:
    """Write a new file and sync it. `root` is the status of the remote's folder, which hands down its permissions."""
    handle = await client.open(path, _NEW_FILE, sftp.SFTPAttrs())
    sharing = asyncio.ensure_future(share(client, path, root))
    position = 0
    data = source.read(_WINDOW_BYTES)
    while len(data) == _WINDOW_BYTES:
        try:
            await _wait_for_all(_start_writes(client, handle, position, data))
        except sftp.SFTPError:
            channel.in_background(client.close(handle))
            raise
        position += len(data)
        data = source.read(_WINDOW_BYTES)
    # The last writes, the sync and the close share one round trip.
    requests = _start_writes(client, handle, position, data)
    if channel.can_sync:
        requests.append(asyncio.ensure_future(client.fsync(handle)))
    requests.append(asyncio.ensure_future(client.close(handle)))
    await _wait_for_all([*requests, sharing])


def _start_writes(client: Client, handle: bytes, position: int, data: bytes) -> list[asyncio.Future[Any]]:
    block_bytes = client.limits.max_write_len
    return [
        asyncio.ensure_future(client.write(handle, position + start, data[start : start + block_bytes]))
        for start in range(0, len(data), block_bytes)
    ]


async def _wait_for_all(requests: list[asyncio.Future[Any]]) -> None:
    """Wait until every request has its answer, and only then raise the first failure."""
    for outcome in await asyncio.gather(*requests, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome


async def share(client: Client, path: bytes, folder: Status | None) -> None:
    """Give a new file or folder the group and the permissions that `folder` hands down, as far as the server allows."""
    if folder is None or not folder.mode & stat.S_IRWXG:
        return
    with suppress(sftp.SFTPError):
        own = await client.stat(path, 0)
        if own.gid != folder.group and shares_by_group(folder):
            with suppress(sftp.SFTPError):
                await client.setstat(path, sftp.SFTPAttrs(uid=own.uid, gid=folder.group))
        own_mode = own.permissions or 0
        mode = shared_mode(folder.mode, own_mode)
        if mode != stat.S_IMODE(own_mode):
            await client.setstat(path, sftp.SFTPAttrs(permissions=mode))
