"""Typed access to a parsed document that nobody has vouched for."""

from collections.abc import Callable
from typing import TypeVar

from packchain.errors import Refused
from packchain.stores.interface import is_content_id
from packchain.text import to_bytes

from . import names
from .limits import MAX_NUMBER, MAX_TIME

Value = TypeVar("Value")


class Malformed(Exception):
    """Says what is wrong with some bytes. Whoever knows where they came from reports it."""


def unwritable(subject: str, problem: Malformed) -> Refused:
    """A writer stops at whatever a reader would refuse: once stored, it would lock everyone out."""
    return Refused(f"the change needs a {subject} that {problem}; make it in smaller steps, or run `gitwal doctor`")


class Fields:
    """A mapping whose values are checked as they are taken. Unknown keys are ignored."""

    def __init__(self, value: object) -> None:
        if not isinstance(value, dict):
            raise Malformed("has something else where a mapping belongs")
        self.values: dict[str, object] = value

    def get(self, key: str, check: Callable[[object], Value]) -> Value:
        if key not in self.values:
            raise Malformed(f"lacks its `{key}`")
        return check(self.values[key])

    def optional(self, key: str, check: Callable[[object], Value]) -> Value | None:
        value = self.values.get(key)
        return None if value is None else check(value)

    def each(self, key: str, check: Callable[[object], Value]) -> tuple[Value, ...]:
        return tuple(map(check, self.get(key, _sequence)))


def _sequence(value: object) -> list[object]:
    if not isinstance(value, list):
        raise Malformed("has something else where a list belongs")
    return value


def number(value: object) -> int:
    if type(value) is not int or not 0 <= value <= MAX_NUMBER:
        raise Malformed("holds a bad number")
    return value


def time(value: object) -> int:
    seconds = number(value)
    if seconds > MAX_TIME:
        raise Malformed("holds a bad time")
    return seconds


def _text_check(noun: str, accepts: Callable[[str], object]) -> Callable[[object], str]:
    def check(value: object) -> str:
        if not isinstance(value, str) or not accepts(value):
            raise Malformed(f"holds a bad {noun}")
        return value

    return check


def _is_text(value: str) -> bool:
    """What git can give, and a path or an argument can take: any bytes but NUL."""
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
algorithm = _text_check("hash algorithm", names.ID_LENGTHS.__contains__)
