"""Progress on standard error, in git's own manner."""

import sys
import time
from contextlib import suppress

from packchain.progress import UNCOUNTED, Progress
from packchain.text import format_size

_REDRAW_SECONDS = 0.1


class Meter:
    def __init__(self) -> None:
        self._started = self._drawn = 0.0
        self._width = 0

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        finished = progress.done == progress.total
        if not self._width:
            self._started = now
        elif not finished and now - self._drawn < _REDRAW_SECONDS:
            return
        line = f"{progress.task}: {progress.done}"
        if progress.unit != UNCOUNTED:
            line = f"{progress.task}: {100 * progress.done // progress.total:3d}% {self._amounts(progress, now)}"
        with suppress(OSError):
            sys.stderr.write((line + (", done." if finished else "")).ljust(self._width) + ("\n" if finished else "\r"))
            sys.stderr.flush()
        self._drawn, self._width = now, 0 if finished else len(line)

    def _amounts(self, progress: Progress, now: float) -> str:
        if progress.unit != "bytes":
            return f"({progress.done}/{progress.total})"
        rate = progress.done / max(now - self._started, 0.001)
        return f"({format_size(progress.done)}/{format_size(progress.total)}) | {format_size(rate)}/s"
