"""Exponential back-off: how long to wait before trying something again."""

import os
from collections.abc import Callable, Iterator
from itertools import count

_MOST_DOUBLINGS = 32


def delay(failures: int, first: float, longest: float) -> float:
    """The seconds to wait after that many earlier failures. It starts at `first` and doubles up to `longest`."""
    return min(first * (1 << min(failures, _MOST_DOUBLINGS)), longest)


def delays(first: float, longest: float) -> Iterator[float]:
    """Each `delay` in turn, without end."""
    return (delay(failures, first, longest) for failures in count())


def with_jitter(seconds: float, lowest: float = 0.75, random_bytes: Callable[[int], bytes] = os.urandom) -> float:
    """The delay times a random factor from `lowest` to 1.25, so that rivals do not try again in step."""
    chance = random_bytes(1)[0] / 255
    return seconds * (lowest + chance * (1.25 - lowest))
