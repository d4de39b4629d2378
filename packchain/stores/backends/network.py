"""What the network backends share: timeouts, HTTP conventions, and the names and sizes that they refuse."""

import os
import re

from packchain.errors import InvalidInput, ObjectDamaged
from packchain.stores.interface import MAX_STORED_BYTES, OBJECTS_FOLDER, is_content_id
from packchain.text import printable

CONNECT_SECONDS = 5
STALL_SECONDS = 20.0


class TooLarge(Exception):
    """A stored file is over `MAX_STORED_BYTES`. The message completes a sentence that names the file."""

    def __init__(self) -> None:
        super().__init__(f"is larger than the limit of {MAX_STORED_BYTES >> 20} MiB")


def object_path(id: str) -> str:
    """An object's path within a remote. The id is checked, since it may come from stored data and hold `..`."""
    if not is_content_id(id):
        raise ObjectDamaged(printable(id[:80]), "has a name that is no content id")
    return f"{OBJECTS_FOLDER}/{id}"


def is_transient_status(status: int) -> bool:
    """Whether a request that got this HTTP status may succeed if it is repeated."""
    return status in (408, 409, 429) or (status >= 500 and status != 501)


def proxy_variable(scheme: str) -> str | None:
    """The name of the environment variable that sets a proxy for `http` or `https`, if one does."""
    for name in (f"{scheme}_proxy", f"{scheme.upper()}_PROXY", "all_proxy", "ALL_PROXY"):
        if os.environ.get(name):
            return name
    return None


def stall_seconds() -> float:
    """How long a request may move no bytes before it counts as stalled."""
    text = os.environ.get("GITWAL_STALL_SECONDS", "").strip()
    if not text:
        return STALL_SECONDS
    if not re.fullmatch(r"[0-9]{1,5}(\.[0-9]{1,3})?", text) or float(text) == 0:
        raise InvalidInput("GITWAL_STALL_SECONDS is not a positive number of seconds; correct or unset it")
    return float(text)
