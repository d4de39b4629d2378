"""Turning templates into HTML in which a remote's text stays text."""

import hashlib
import re
import zlib
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from packchain.text import DAY, format_duration, format_size, plural, printable

from . import limits
from .ref_names import Revision, short_name

SAFETY_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    # The address of `gitwal browse` holds a secret, and that of any page may hold a private name.
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Frame-Options": "DENY",
}
PAGE_HEADERS = {
    **SAFETY_HEADERS,
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
}

# Control characters but for tab and newline, those that reorder text, and bytes that are not UTF-8.
_HIDDEN_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_AGE_UNITS = (("year", 365 * DAY), ("month", 30 * DAY), ("day", DAY), ("hour", 3600), ("minute", 60))
_AVATAR_COLOURS = 6


def render(template: str, values: Mapping[str, object]) -> bytes:
    return _environment().get_template(template).render(values).encode("utf-8", "replace")


def visible(text: str) -> str:
    r"""Spell as `\xNN` what a browser would hide or obey. Unlike `printable`, this keeps all kinds of space."""
    return _HIDDEN_CHARACTERS.sub(lambda match: printable(match[0]), text)


@cache
def static_content(name: str) -> bytes:
    return (files(__package__) / "static" / name).read_bytes()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        finalize=_finalize,
        undefined=StrictUndefined,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(
        age=_age,
        avatar_colour=_avatar_colour,
        duration=format_duration,
        plural=plural,
        printable=printable,
        short_name=short_name,
        size=_size,
    )
    # The digest changes the style sheet's address with its content, so that browsers may keep it for long.
    style_digest = hashlib.sha256(static_content("style.css")).hexdigest()[:12]
    environment.globals.update(limits=limits, revision_of_id=Revision.of_id, style_digest=style_digest)
    return environment


def _finalize(value: object) -> object:
    """Applied to every value that a template prints, before it is escaped."""
    return visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _age(time: datetime) -> str:
    """Write a time like `3 days ago`. One in the future is written as a date."""
    seconds = (datetime.now(UTC) - time).total_seconds()
    if seconds < -60:
        return f"on {time:%Y-%m-%d}"
    for unit, length in _AGE_UNITS:
        if seconds >= length:
            return f"{plural(int(seconds // length), unit)} ago"
    return "just now"


def _size(size: int) -> str:
    return format_size(size).replace(".00 ", " ")


def _avatar_colour(name: str) -> int:
    return zlib.crc32(printable(name).encode()) % _AVATAR_COLOURS
