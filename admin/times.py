"""Reading times and intervals as people type them."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

import packchain
from packchain.text import parse_duration, printable

_DAYS_AGO = {"today": 0, "yesterday": 1}


def parse_moment(text: str, *, is_end: bool = False) -> datetime:
    """Read a date, a time, or how long ago. With `is_end`, a date stands for the last second of that day."""
    now = datetime.now().astimezone()
    if text == "now":
        return now

    iso_text = text
    if text.lower() in _DAYS_AGO:
        iso_text = str(now.date() - timedelta(days=_DAYS_AGO[text.lower()]))
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(iso_text)
        is_date_only = re.fullmatch("[0-9-]+", iso_text)
        if is_end and is_date_only:
            moment += timedelta(days=1, seconds=-1)
        return moment.astimezone()

    with suppress(packchain.InvalidInput, OverflowError):
        duration = re.sub(r"[ .]ago\Z", "", text)
        return now - timedelta(seconds=parse_duration(duration))
    raise packchain.InvalidInput(
        f"'{printable(text)}' is not a time; write it like 2026-01-31, '2026-01-31 14:00' or 7d"
    )


def parse_seconds(text: str) -> float:
    """Read a duration, or a bare number of seconds."""
    with suppress(ValueError):
        return float(text)
    return parse_duration(text)
