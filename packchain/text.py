"""Turning untrusted names and raw numbers into text for people, and back."""

import math
import os
import re
import sys

from .errors import InvalidInput

_UNITS = ("B", "KiB", "MiB", "GiB", "TiB")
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
    """Git's names are bytes. This keeps every one of them, whatever the locale."""
    return raw.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def as_path(text: str) -> str:
    """A path that git printed, as Python must spell it in this locale."""
    return text if sys.getfilesystemencoding() == "utf-8" else os.fsdecode(to_bytes(text))


def saved_text(data: bytes) -> str:
    """A file as an editor or a shell saved it. Windows writes UTF-16, a BOM, or cp1252."""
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
    power = 0
    while size >= 1024 and power < len(_UNITS) - 1:
        size /= 1024
        power += 1
    return f"{size:.2f} {_UNITS[power]}" if power else f"{size:.0f} B"


def parse_size(text: str) -> int:
    """Read `500`, `10k`, `1.5GiB` or `2 GB`. As in git, every unit is a power of 1024."""
    match = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]{1,18})?) ?(?:([kmgt])i?)?b?", text.strip().lower())
    size = int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " ")) if match else None
    if size is None or size >= 1 << 63:
        raise InvalidInput(f"'{printable(text)}' is not a size; write it like 500M or 2GiB")
    return size


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def parse_duration(text: str) -> int:
    """Seconds, from `90min`, `36h`, `30d`, `2 weeks` or `1y`."""
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)[ .]?([a-z]+)", text.strip().lower())
    units = [seconds for name, seconds in _DURATIONS.items() if match and f"{name}s".startswith(match[2])]
    if not match or len(units) != 1:  # A lone `m` could be minutes or months.
        raise InvalidInput(f"'{printable(text)}' is not a duration; write it like 36h, 30d or 1y")
    return math.ceil(float(match[1]) * units[0])


def format_duration(seconds: int) -> str:
    name = next(name for name in ("day", "hour", "minute", "second") if seconds % _DURATIONS[name] == 0)
    return plural(seconds // _DURATIONS[name], name)
