"""Phrases that several messages share."""

from collections.abc import Sequence

from .text import printable


def some_of(names: Sequence[str], most: int = 10) -> str:
    """The first few names, made printable and joined by commas, and how many more there are."""
    shown = printable(", ".join(names[:most]))
    more = len(names) - most
    return f"{shown} and {more:,} more" if more > 0 else shown
