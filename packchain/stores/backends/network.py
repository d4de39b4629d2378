"""What the back ends on a network share: their timeouts, and the names and sizes that they refuse."""

import os
import re

from packchain.errors import InvalidInput, ObjectDamaged
from packchain.stores.interface import MAX_STORED_BYTES, OBJECTS_FOLDER, is_content_id
from packchain.text import printable

CONNECT_SECONDS = 5
STALL_SECONDS = 20.0


class TooLarge(Exception):
    """Its message completes a sentence about the object or the state."""

    def __init__(self) -> None:
        super().__init__(f"is larger than the limit of {MAX_STORED_BYTES >> 20} MiB")


def object_path(id: str) -> str:
    """An id may come from a remote's own files, and must not lead outside its objects."""
    if not is_content_id(id):
        raise ObjectDamaged(printable(id[:80]), "has a name that is no content id")
    return f"{OBJECTS_FOLDER}/{id}"


def stall_seconds() -> float:
    text = os.environ.get("GITWAL_STALL_SECONDS", "").strip()
    if not text:
        return STALL_SECONDS
    if not re.fullmatch(r"[0-9]{1,5}(\.[0-9]{1,3})?", text) or not float(text):
        raise InvalidInput("GITWAL_STALL_SECONDS is not a positive number of seconds; correct or unset it")
    return float(text)
