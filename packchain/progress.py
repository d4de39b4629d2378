"""How the engine tells of its progress without printing."""

import time
from collections.abc import Callable
from typing import NamedTuple

_SILENT_SECONDS = 0.3
# The unit of a count whose end is not known. Only the helper is told of those.
UNCOUNTED = "found"


class Progress(NamedTuple):
    task: str
    """Such as `Uploading`."""
    done: int
    total: int
    unit: str
    """`bytes` or `objects`."""


OnProgress = Callable[[Progress], None]


class Counter:
    """Counts one task's work. Its last report has `done` equal to `total`."""

    def __init__(self, report: OnProgress | None, task: str, total: int, unit: str = "bytes") -> None:
        self._report = report
        self._progress = Progress(task, 0, total, unit)
        self.add(0)

    def add(self, amount: int) -> None:
        # Totals of bytes are estimates, so only `finish` says that the work is done.
        self._show(min(self._progress.done + amount, self._progress.total - 1))

    def finish(self) -> None:
        self._show(self._progress.total)

    def _show(self, done: int) -> None:
        self._progress = self._progress._replace(done=done)
        if self._report and self._progress.total:
            self._report(self._progress)


class DelayedProgress:
    """Reports on work that git does, once it has taken long enough for silence to look like a hang."""

    def __init__(self, report: OnProgress | None) -> None:
        self._report = report
        self._from = time.monotonic() + _SILENT_SECONDS
        self._shown: Progress | None = None

    def show(self, task: str, done: int, total: int | None = None) -> None:
        if not self._report or time.monotonic() < self._from:
            return
        if self._shown and self._shown.task != task:
            self.finish()
        self._shown = (
            Progress(task, min(done, total - 1), total, "objects")
            if total
            else Progress(task, done, done + 1, UNCOUNTED)
        )
        self._report(self._shown)

    def finish(self) -> None:
        if self._report and (last := self._shown):
            self._report(last._replace(total=last.done) if last.unit == UNCOUNTED else last._replace(done=last.total))
        self._shown = None


def with_totals_only(report: OnProgress | None) -> OnProgress | None:
    return report and (lambda progress: None if progress.unit == UNCOUNTED else report(progress))
