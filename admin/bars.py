"""On a terminal, one bar for the stage at hand. Nothing under cron."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import packchain
from packchain.text import format_size

from .output import clear_bar, mode

_REDRAW_SECONDS = 0.1
_AMOUNTS_WIDTH = 38
_TASK_WIDTH = 19


class _Bar:
    """A stage may come in several parts, and they add up."""

    def __init__(self) -> None:
        self._last: packchain.Progress | None = None
        self._earlier = 0
        self._started = self._drawn = 0.0

    def __call__(self, progress: packchain.Progress) -> None:
        now, last = time.monotonic(), self._last
        if not last or (last.task, last.unit) != (progress.task, progress.unit):
            self._earlier, self._started, self._drawn = 0, now, 0
        elif last.done == last.total or progress.done < last.done:
            self._earlier += last.total
        self._last = progress
        if now - self._drawn >= _REDRAW_SECONDS or progress.done == progress.total:
            self._drawn = now
            self._draw(progress, self._earlier + progress.done, self._earlier + progress.total, now - self._started)

    def _draw(self, progress: packchain.Progress, done: int, total: int, seconds: float) -> None:
        amounts = f"{done:,} of {total:,}"
        if progress.unit == "bytes":
            amounts = f"{format_size(done)} of {format_size(total)}, {format_size(done / max(seconds, 0.01))}/s"
        columns = min(shutil.get_terminal_size().columns, 100) - 1
        width = max(columns - _TASK_WIDTH - _AMOUNTS_WIDTH - 4, 0)
        bar = f"[{'#' * (width * done // total):-<{width}}]" * bool(width)
        line = f"{progress.task:<{_TASK_WIDTH}} {bar} {amounts}"[:columns].ljust(mode.bar_width)
        sys.stderr.write(f"\r{line}")
        sys.stderr.flush()
        mode.bar_width = len(line)


@contextmanager
def progress_bars() -> Iterator[Callable[[packchain.Progress], None] | None]:
    try:
        yield _Bar() if sys.stderr.isatty() and not mode.quiet else None
    finally:
        clear_bar()
