"""The moments that people type."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

import packchain
from packchain.text import parse_duration, printable


def parse_moment(text: str, *, is_end: bool = False) -> datetime:
    """A date, a time, or how long ago. A date that ends a span includes its whole day."""
    now = datetime.now().astimezone()
    days_ago = {"today": 0, "yesterday": 1}.get(text.lower())
    spelt = text if days_ago is None else str(now.date() - timedelta(days=days_ago))
    with suppress(ValueError, OverflowError):
        is_date = re.fullmatch("[0-9-]+", spelt)
        return (datetime.fromisoformat(spelt) + timedelta(days=1, seconds=-1) * bool(is_date and is_end)).astimezone()
    with suppress(packchain.InvalidInput, OverflowError):
        return now if text == "now" else now - timedelta(seconds=parse_duration(re.sub(r"[ .]ago\Z", "", text)))
    raise packchain.InvalidInput(
        f"'{printable(text)}' is not a time; write it like 2026-01-31, '2026-01-31 14:00' or 7d"
    )


def parse_seconds(text: str) -> float:
    """A duration, or a bare number of seconds."""
    with suppress(ValueError):
        return float(text)
    return parse_duration(text)
