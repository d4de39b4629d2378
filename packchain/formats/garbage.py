"""The collector's lists of content ids: tombstones and dead lists."""

from collections.abc import Iterable

from . import fields
from .frame import Frame, to_json

# Keeps a list within the limits of a record. What does not fit waits for the next run.
MAX_LISTED = 1_000_000


def encode_garbage(ids: Iterable[str], nonce: str) -> bytes:
    """Encode a list of content ids. The nonce makes each list a new object, which no older list can name."""
    return to_json({"nonce": nonce, "ids": sorted(ids)})


def decode_garbage(frame: Frame) -> frozenset[str]:
    return frozenset(frame.fields("garbage").each("ids", fields.content_id))
