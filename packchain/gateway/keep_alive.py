"""Keeping a client and a proxy from hanging up while the gateway has nothing to say yet."""

import re
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from packchain.tasks import Task

from .exchange import Request

KEEP_ALIVE_SECONDS = 1
"""The longest silence, once a reply is being kept alive."""

_EMPTY_DEFLATE_BLOCK = b"\0\0\0\xff\xff"


def repeat_until_done(task: Task[Any], filler: bytes) -> Iterator[bytes]:
    while not task.wait(KEEP_ALIVE_SECONDS):
        yield filler


def accepts_gzip(request: Request) -> bool:
    encodings = request.header("Accept-Encoding").lower().replace(" ", "").split(",")
    return any(re.fullmatch(r"gzip(?:;q=(?!0[.0]*$).*)?", encoding) for encoding in encodings)


def gzip_when_done(task: Task[Any], body: Iterable[bytes]) -> Iterator[bytes]:
    """A gzip stream that idles until the task has ended, and then carries the body.

    Git's protocol allows no filler before the negotiation is answered. Empty deflate blocks decode to nothing, so
    they can go anywhere. The body is stored and not compressed, as a pack would not shrink.
    """
    encoder = zlib.compressobj(level=0, wbits=16 + zlib.MAX_WBITS)
    yield encoder.flush(zlib.Z_SYNC_FLUSH)
    yield from repeat_until_done(task, _EMPTY_DEFLATE_BLOCK)
    for piece in body:
        yield encoder.compress(piece) + encoder.flush(zlib.Z_SYNC_FLUSH)
    yield encoder.flush()
