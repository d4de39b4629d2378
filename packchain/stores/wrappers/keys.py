"""Key files: one line, `gitwal-key-1:` and 64 random bytes in hex."""

import os
import re

from packchain.errors import EncryptionError, InvalidInput
from packchain.text import printable, saved_text

_PREFIX = "gitwal-key-1:"
_KEY_BYTES = 64


def write_key(path: str) -> None:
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


def read_key(path: str | None) -> bytes:
    if path is None:
        raise EncryptionError("an encrypted remote needs its key; name the file in GITWAL_KEY_FILE or gitwal.keyFile")
    try:
        with open(path, "rb") as file:
            match = re.fullmatch(f"{_PREFIX}([0-9a-f]{{{2 * _KEY_BYTES}}})", saved_text(file.read(1024)).strip())
    except OSError as error:
        # The path goes unsaid: a common slip is to put the key itself in its place.
        raise EncryptionError(
            f"the key file cannot be read ({error.strerror}); check GITWAL_KEY_FILE or gitwal.keyFile"
        ) from None
    if not match:
        raise EncryptionError(f"{printable(path)} is not a gitwal key file; name one made by `gitwal keygen`")
    return bytes.fromhex(match[1])
