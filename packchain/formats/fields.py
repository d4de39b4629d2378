"""Typed access to an untrusted JSON or YAML document.

A *check* is a function that returns its argument as the expected type, or raises `Malformed`.
"""

from collections.abc import Callable
from typing import TypeVar

from packchain.errors import Refused
from packchain.stores.interface import is_content_id
from packchain.text import to_bytes

from . import names
from .limits import MAX_NUMBER, MAX_TIME

Value = TypeVar("Value")


class Malformed(Exception):
    """Stored bytes do not follow the format.

    The message has no subject, as in `is empty`. The caller knows which object was read, and adds its name.
    """


def unwritable(subject: str, problem: Malformed) -> Refused:
    """The error for a change that readers would refuse as malformed. Once stored, it would lock everyone out."""
    return Refused(f"the change needs a {subject} that {problem}; make it in smaller steps, or run `gitwal doctor`")


class Fields:
    """A mapping whose values are checked as they are taken. Unknown keys are ignored."""

    def __init__(self, value: object) -> None:
        if not isinstance(value, dict):
            raise Malformed("has something else where a mapping belongs")
        self.values: dict[str, object] = value

    def get(self, key: str, check: Callable[[object], Value]) -> Value:
        """The checked value of a key that must be present."""
        if key not in self.values:
            raise Malformed(f"lacks its `{key}`")
        return check(self.values[key])

    def optional(self, key: str, check: Callable[[object], Value]) -> Value | None:
        """The checked value of a key, or None if it is absent or null."""
        value = self.values.get(key)
        return None if value is None else check(value)

    def each(self, key: str, check: Callable[[object], Value]) -> tuple[Value, ...]:
        """The checked items of a list that must be present."""
        return tuple(map(check, self.get(key, _sequence)))


def _sequence(value: object) -> list[object]:
    if not isinstance(value, list):
        raise Malformed("has something else where a list belongs")
    return value


def number(value: object) -> int:
    """Check for a whole number that is not negative. A bool does not count as one."""
    if type(value) is not int or not 0 <= value <= MAX_NUMBER:
        raise Malformed("holds a bad number")
    return value


def time(value: object) -> int:
    """Check for a time in Unix seconds."""
    seconds = number(value)
    if seconds > MAX_TIME:
        raise Malformed("holds a bad time")
    return seconds


def _text_check(noun: str, accepts: Callable[[str], object]) -> Callable[[object], str]:
    """Make a check for the strings that `accepts` allows. `noun` names them in the error."""

    def check(value: object) -> str:
        if not isinstance(value, str) or not accepts(value):
            raise Malformed(f"holds a bad {noun}")
        return value

    return check


def _is_text(value: str) -> bool:
    """Whether the string stands for bytes without a NUL, as git's names, paths and arguments all do."""
    try:
        return b"\0" not in to_bytes(value)
    except UnicodeEncodeError:
        return False


text = _text_check("text", _is_text)
token = _text_check("id", lambda value: value.isascii() and value.isalnum() and len(value) <= 64)
content_id = _text_check("content id", is_content_id)
object_id = _text_check("git object id", names.is_object_id)
ref_name = _text_check("ref name", names.is_ref_name)
pattern = _text_check("ref pattern", names.is_pattern)
algorithm = _text_check("hash algorithm", lambda value: value in names.ID_LENGTHS)
