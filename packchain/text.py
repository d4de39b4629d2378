"""Conversions between text and values: git's byte strings, booleans, sizes and durations."""

import math
import os
import re
import sys

from .errors import InvalidInput

_UNITS = ("B", "KiB", "MiB", "GiB", "TiB")
_BYTES_PER_SUFFIX = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
DAY = 24 * 3600
_DURATIONS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": DAY,
    "week": 7 * DAY,
    "month": 30 * DAY,
    "year": 365 * DAY,
}


def parse_bool(text: str) -> bool | None:
    """Read true or false as git's config does. Returns None for any other word."""
    word = text.lower()
    if word in ("true", "yes", "on", "1"):
        return True
    if word in ("false", "no", "off", "0", ""):
        return False
    return None


def is_true(setting: str | None) -> bool:
    """Whether a setting is on. Any value counts as on unless `parse_bool` reads it as false."""
    return setting is not None and parse_bool(setting) is not False


def to_text(raw: bytes) -> str:
    """Decode a name from git as UTF-8, whatever the locale. Invalid bytes become surrogates, so none is lost."""
    return raw.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    """The inverse of `to_text`."""
    return text.encode("utf-8", "surrogateescape")


def as_path(text: str) -> str:
    """Convert a path that git printed to the string that opens that file in this locale."""
    return text if sys.getfilesystemencoding() == "utf-8" else os.fsdecode(to_bytes(text))


def decode_text_file(data: bytes) -> str:
    """Decode a text file that a user saved. On Windows it may be UTF-16 or cp1252, or start with a BOM."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")) or data[1:2] == b"\0":
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def printable(text: str) -> str:
    r"""Spell control characters and bytes that are not UTF-8 as `\xNN`, so that no terminal acts on them."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else _escape(char) for char in text)


def _escape(char: str) -> str:
    errors = "surrogateescape" if "\udc80" <= char <= "\udcff" else "surrogatepass"
    return "".join(f"\\x{byte:02x}" for byte in char.encode("utf-8", errors))


def format_size(size: float) -> str:
    """Write a number of bytes like `512 B` or `1.50 MiB`."""
    power = 0
    while size >= 1024 and power < len(_UNITS) - 1:
        size /= 1024
        power += 1
    return f"{size:.2f} {_UNITS[power]}" if power else f"{size:.0f} B"


def parse_size(text: str) -> int:
    """Read `500`, `10k`, `1.5GiB` or `2 GB`. As in git, every unit is a power of 1024."""
    match = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]{1,18})?) ?(?:([kmgt])i?)?b?", text.strip().lower())
    if match:
        amount, suffix = match.groups(default="")
        size = int(float(amount) * _BYTES_PER_SUFFIX[suffix])
        if size < 1 << 63:
            return size
    raise InvalidInput(f"'{printable(text)}' is not a size; write it like 500M or 2GiB")


def plural(count: int, noun: str) -> str:
    """Write a count with its noun, like `1 ref` or `1,200 refs`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def parse_duration(text: str) -> int:
    """Read `90min`, `36h`, `30d`, `2 weeks` or `1y` as a number of seconds."""
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)[ .]?([a-z]+)", text.strip().lower())
    if match:
        amount, abbreviation = match.groups()
        units = [seconds for name, seconds in _DURATIONS.items() if f"{name}s".startswith(abbreviation)]
        if len(units) == 1:  # A lone `m` could be minutes or months.
            return math.ceil(float(amount) * units[0])
    raise InvalidInput(f"'{printable(text)}' is not a duration; write it like 36h, 30d or 1y")


def format_duration(seconds: int) -> str:
    """Write a duration in the largest unit, up to days, that divides it evenly."""
    name = next(name for name in ("day", "hour", "minute", "second") if seconds % _DURATIONS[name] == 0)
    return plural(seconds // _DURATIONS[name], name)
