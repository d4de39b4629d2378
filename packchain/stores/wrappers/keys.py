"""Key files: one line, `gitwal-key-1:` and 64 random bytes in hex."""

import os
import re
from collections.abc import Callable

from packchain.errors import EncryptionError, InvalidInput
from packchain.text import printable, saved_text

_PREFIX = "gitwal-key-1:"
_KEY_BYTES = 64
_MAX_FILE_BYTES = 1024
# A key as people paste it: whole, as bare hex, in base64, over several lines, or one of another tool.
_PASTED_KEY = r"gitwal-key-\d+:|[0-9A-Fa-f]{32}|[A-Za-z0-9+/]{64}|\n|AGE-SECRET-KEY|PRIVATE KEY"


def write_key(path: str) -> None:
    """Write a new key to a file that only its owner can read. An existing file is never replaced."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InvalidInput(f"{printable(path)} exists, and a key is never overwritten; name a new file") from None
    try:
        with open(descriptor, "w", newline="\n") as file:
            file.write(f"{_PREFIX}{os.urandom(_KEY_BYTES).hex()}\n")
            file.flush()
            os.fsync(descriptor)
    except OSError:
        os.unlink(path)
        raise


def read_key(path: str, origin: Callable[[], str] = str) -> bytes:
    """Read the key in a file. `origin` names the setting that gave the path, and is asked only for an error."""
    try:
        with open(path, "rb") as file:
            text = saved_text(file.read(_MAX_FILE_BYTES)).strip()
    except OSError as error:
        raise _unreadable(path, origin(), error) from None
    match = re.fullmatch(f"{_PREFIX}([0-9a-f]{{{2 * _KEY_BYTES}}})", text)
    if match:
        return bytes.fromhex(match[1])

    if not text:
        advice = "it is empty, so copy the key into it again"
    elif _PREFIX in text:
        advice = "its key is cut short or has other text around it, so copy the file again"
    else:
        advice = "name the file that `gitwal keygen` wrote for this remote"
    raise EncryptionError(f"{describe_key_file(path, origin())} is not a gitwal key file; {advice}")


def describe_key_file(path: str, origin: str) -> str:
    """Name a key file and the setting that gave it. The path must be known not to be a pasted key."""
    return f"{printable(path)} (from {origin})" if origin else printable(path)


def _unreadable(path: str, origin: str, error: OSError) -> EncryptionError:
    """Explain why a key file could not be opened, without printing a key that was given in place of its path."""
    if re.search(_PASTED_KEY, path) and not os.path.lexists(path):
        return EncryptionError(
            f"the key file cannot be read ({error.strerror}), and {origin or 'its setting'} seems to hold a key "
            "in place of a path; save the key in a file, and give that file's path"
        )
    advice = "check its permissions" if isinstance(error, PermissionError) else "correct that path"
    if isinstance(error, FileNotFoundError) and not os.path.isabs(path):
        advice = "give its absolute path"
    return EncryptionError(
        f"the key file {describe_key_file(path, origin)} cannot be read ({error.strerror}); {advice}"
    )
