"""Progress on standard error, in git's own manner."""

import sys
import time
from contextlib import suppress

from packchain.progress import UNKNOWN_TOTAL, Progress
from packchain.text import format_size

_REDRAW_SECONDS = 0.1


class Meter:
    """An `OnProgress` that redraws one line, and starts a new one when a task is done."""

    def __init__(self) -> None:
        self._started_at = 0.0
        self._drawn_at = 0.0
        self._drawn_width = 0  # It is 0 between tasks.

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        is_finished = progress.done == progress.total
        if self._drawn_width == 0:
            self._started_at = now
        elif not is_finished and now - self._drawn_at < _REDRAW_SECONDS:
            return
        line = f"{progress.task}: {self._amounts(progress, now)}"
        if is_finished:
            _write(f"{line}, done.".ljust(self._drawn_width) + "\n")
            self._drawn_width = 0
        else:
            _write(line.ljust(self._drawn_width) + "\r")
            self._drawn_width = len(line)
        self._drawn_at = now

    def _amounts(self, progress: Progress, now: float) -> str:
        if progress.unit == UNKNOWN_TOTAL:
            return str(progress.done)
        percent = f"{100 * progress.done // progress.total:3d}%"
        if progress.unit != "bytes":
            return f"{percent} ({progress.done}/{progress.total})"
        rate = progress.done / max(now - self._started_at, 0.001)
        return f"{percent} ({format_size(progress.done)}/{format_size(progress.total)}) | {format_size(rate)}/s"


def _write(text: str) -> None:
    with suppress(OSError):
        sys.stderr.write(text)
        sys.stderr.flush()
