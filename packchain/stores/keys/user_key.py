"""The user's own key, from a file, a variable or a command. It is either the team's key or a personal one."""

import os
import re
from typing import TYPE_CHECKING

from packchain.errors import EncryptionError, InvalidInput
from packchain.key_source import KeyKind, KeySource, is_personal_key
from packchain.system import shell_command
from packchain.text import decode_text_file, printable

from .data_key import KEY_PREFIX, DataKey

if TYPE_CHECKING:
    from .personal import PersonalKey

MAX_KEY_BYTES = 64 << 10
# A key as people paste it: whole, as bare hex, in base64, over several lines, or one of another tool.
_PASTED_KEY = r"gitwal-key-\d+:|[0-9A-Fa-f]{32}|[A-Za-z0-9+/]{64}|\n|AGE-SECRET-KEY|PRIVATE KEY"
_is_public_key = re.compile(r"(?:age1|ssh-|ecdsa-|sk-)").match
_is_key_itself = re.compile(r"\s*(?:gitwal-key-\d+:|(?:#.*\s+)*AGE-SECRET-KEY-|-----BEGIN )").match
# A password manager may ask for a touch or a password each time, so each command runs once in a process.
_command_outputs: dict[str, str] = {}


def read_user_key(source: KeySource) -> "DataKey | PersonalKey":
    """Get the key from its source. No error shows any part of it."""
    text = _read_text(source).strip()
    team_key = DataKey.from_text(text)
    if team_key:
        return team_key
    if is_personal_key(text):
        from .personal import parse_private_key

        return parse_private_key(text, lambda: describe_source(source))

    if not text:
        advice = "it is empty, so copy the key into it again"
    elif KEY_PREFIX in text:
        advice = "its key is cut short or has other text around it, so copy the file again"
    elif _is_public_key(text):
        advice = "it is a public key, so name the private key that belongs to it"
    else:
        advice = "name the file that `gitwal keygen` wrote for this remote, or your private SSH key"
    problem = "is not a gitwal key file" if source.kind is KeyKind.FILE else "is not a gitwal key"
    raise EncryptionError(f"{describe_source(source)} {problem}; {advice}")


def describe_source(source: KeySource) -> str:
    """Name a key by where it came from. A file must have been read, so that its path is known to be no pasted key."""
    origin = source.origin()
    if source.kind is KeyKind.TEXT:
        return f"the key in {origin}"
    if source.kind is KeyKind.COMMAND:
        return f"the output of {origin}"
    return f"{printable(source.value)} (from {origin})" if origin else printable(source.value)


def write_key_file(path: str, text: str) -> None:
    """Write a new file that only its owner can read. An existing file is never replaced."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InvalidInput(f"{printable(path)} exists, and a key is never overwritten; name a new file") from None
    try:
        with open(descriptor, "w", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
    except OSError:
        os.unlink(path)
        raise


def is_key_file(path: str) -> bool:
    """Whether a regular file holds a private key, usable or not. An archive with a key in it does not count."""
    try:
        with open(path, "rb") as file:
            text = decode_text_file(file.read(MAX_KEY_BYTES))
    except OSError:
        return False
    is_binary = "\0" in text
    return not is_binary and (KEY_PREFIX in text or is_personal_key(text))


def _read_text(source: KeySource) -> str:
    if source.kind is KeyKind.TEXT:
        return source.value
    if source.kind is KeyKind.COMMAND:
        if source.value not in _command_outputs:
            _command_outputs[source.value] = _run(source)
        return _command_outputs[source.value]
    try:
        with open(source.value, "rb") as file:
            return decode_text_file(file.read(MAX_KEY_BYTES))
    except OSError as error:
        raise _unreadable(source, error) from None


def _run(source: KeySource) -> str:
    """Run a key command, and return what it prints.

    It gets no standard input, since a helper's is git's side of the conversation. It can prompt on the terminal.
    """
    import subprocess

    if _is_key_itself(source.value):  # The shell would print it, as a command that it cannot find.
        raise EncryptionError(
            f"{source.origin()} holds a key in place of a command; save the key in a file and name that in "
            "gitwal.keyFile, or put it in GITWAL_KEY"
        )
    try:
        done = subprocess.run(
            shell_command(source.value, []), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=False
        )
    except OSError as error:
        raise EncryptionError(f"{source.origin()} cannot be started ({error.strerror}); correct it") from None
    if done.returncode:
        raise EncryptionError(f"{source.origin()} failed with status {done.returncode}; run it by hand to see why")
    return decode_text_file(done.stdout[:MAX_KEY_BYTES])


def _unreadable(source: KeySource, error: OSError) -> EncryptionError:
    """Explain why a key file could not be opened, without printing a key that was given in place of its path."""
    path = source.value
    if re.search(_PASTED_KEY, path) and not os.path.lexists(path):
        return EncryptionError(
            f"the key file cannot be read ({error.strerror}), and {source.origin() or 'its setting'} "
            "seems to hold a key in place of a path; save the key in a file and give that file's path, "
            "or put it in GITWAL_KEY"
        )
    advice = "check its permissions" if isinstance(error, PermissionError) else "correct that path"
    if isinstance(error, FileNotFoundError) and not os.path.isabs(path):
        advice = "give its absolute path"
    return EncryptionError(f"the key file {describe_source(source)} cannot be read ({error.strerror}); {advice}")
