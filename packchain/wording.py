"""Phrases that several messages share."""

from collections.abc import Sequence

from .text import printable

_MOST_NAMED = 10


def some_of(names: Sequence[str]) -> str:
    """The first few names, made printable and joined by commas, and how many more there are."""
    shown = printable(", ".join(names[:_MOST_NAMED]))
    more = len(names) - _MOST_NAMED
    return f"{shown} and {more:,} more" if more > 0 else shown
