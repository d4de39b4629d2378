"""Git's packet lines, and the side bands that share one stream of them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from dulwich.errors import GitProtocolError
from dulwich.protocol import Protocol, pkt_line

DATA_BAND = b"\1"
MESSAGE_BAND = b"\2"
ERROR_BAND = b"\3"
MAX_PAYLOAD_BYTES = 65000

FLUSH = pkt_line(None)
KEEP_ALIVE = pkt_line(DATA_BAND)
"""An empty packet, as git itself sends while it works in silence."""


def read_packets(source: IO[bytes]) -> Iterator[bytes]:
    """The payload of each packet up to the next flush, or up to whatever is no packet."""
    with suppress(GitProtocolError, ValueError):
        yield from iter(Protocol(source.read, len).read_pkt_line, None)


def in_band(band: bytes, data: bytes) -> bytes:
    """The data as packets of one side band."""
    starts = range(0, len(data), MAX_PAYLOAD_BYTES)
    return b"".join(pkt_line(band + data[start : start + MAX_PAYLOAD_BYTES]) for start in starts)
