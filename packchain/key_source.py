"""Where a user's key is to be had, as the settings name it."""

import re
from collections.abc import Callable, Mapping
from enum import Enum, auto

from .errors import InvalidInput

KEY_VARIABLE = "GITWAL_KEY"


class KeyKind(Enum):
    """What the value of a `KeySource` is."""

    FILE = auto()
    TEXT = auto()
    """The key itself."""
    COMMAND = auto()
    """A shell command that prints the key."""


class KeySource:
    """One setting that gives a key. Its value may be the key itself, so it must never be shown."""

    def __init__(self, kind: KeyKind, value: str, origin: Callable[[], str] = str) -> None:
        """`origin` names the setting. It may run git, so it is called only for a message."""
        self.kind = kind
        self.value = value
        self.origin = origin


def is_personal_key(text: str) -> bool:
    """Whether the text looks like a private key of age or SSH, usable or not."""
    return bool(re.search("(?i)AGE-SECRET-KEY|AGE-PLUGIN-|PRIVATE KEY|PuTTY-User-Key-File", text))


def refuse_private_key(text: str) -> None:
    """Raise if the text holds a private key of any kind. The error does not show it."""
    if is_personal_key(text) or "gitwal-key-1:" in text:
        raise InvalidInput(
            "that is a private key, which must stay with its owner, and was not stored; give the public key: "
            "an SSH key's .pub file, or the age1... line that `gitwal keygen --personal` printed"
        )


def without_key(environment: Mapping[str, str]) -> dict[str, str]:
    """The environment for a program of the user's, such as a hook, which is not to get the key."""
    return {name: value for name, value in environment.items() if name != KEY_VARIABLE}
