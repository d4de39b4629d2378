"""The progress bar, which is drawn only on a terminal."""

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
_MAX_COLUMNS = 100


class _Bar:
    """Draws the progress of the current task. A task may be reported in several parts, which are added up."""

    def __init__(self) -> None:
        self._last: packchain.Progress | None = None
        self._earlier_parts = 0
        self._started_at = 0.0
        self._drawn_at = 0.0

    def __call__(self, progress: packchain.Progress) -> None:
        now = time.monotonic()
        last = self._last
        if not last or (last.task, last.unit) != (progress.task, progress.unit):
            self._earlier_parts = 0
            self._started_at = now
            self._drawn_at = 0
        elif last.done == last.total or progress.done < last.done:
            self._earlier_parts += last.total
        self._last = progress
        if now - self._drawn_at >= _REDRAW_SECONDS or progress.done == progress.total:
            self._drawn_at = now
            self._draw(progress, now - self._started_at)

    def _draw(self, progress: packchain.Progress, seconds: float) -> None:
        done = self._earlier_parts + progress.done
        total = self._earlier_parts + progress.total
        if progress.unit == "bytes":
            speed = done / max(seconds, 0.01)
            amounts = f"{format_size(done)} of {format_size(total)}, {format_size(speed)}/s"
        else:
            amounts = f"{done:,} of {total:,}"

        columns = min(shutil.get_terminal_size().columns, _MAX_COLUMNS) - 1
        width = columns - _TASK_WIDTH - _AMOUNTS_WIDTH - len(" [] ")
        bar = ""
        if width > 0:
            filled = "#" * (width * done // total)
            bar = f"[{filled.ljust(width, '-')}]"
        line = f"{progress.task:<{_TASK_WIDTH}} {bar} {amounts}"
        line = line[:columns].ljust(mode.bar_width)  # The padding overwrites a longer line.
        sys.stderr.write(f"\r{line}")
        sys.stderr.flush()
        mode.bar_width = len(line)


@contextmanager
def progress_bars() -> Iterator[Callable[[packchain.Progress], None] | None]:
    """Yield a `progress` callback for the library, or None under --quiet or without a terminal."""
    try:
        yield _Bar() if sys.stderr.isatty() and not mode.quiet else None
    finally:
        clear_bar()
