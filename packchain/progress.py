"""Progress reports. The engine never prints, so it hands them to a callback."""

import time
from collections.abc import Callable
from typing import NamedTuple

_SILENT_SECONDS = 0.3
# The unit of a count whose total is not known. Only the remote helper shows such counts.
UNKNOWN_TOTAL = "found"


class Progress(NamedTuple):
    """One report of how far a task has come."""

    task: str
    """What is being done, such as `Uploading`."""
    done: int
    total: int
    unit: str
    """What is counted: `bytes` or `objects`."""


OnProgress = Callable[[Progress], None]


class Counter:
    """Counts one task's work and reports it. The last report has `done` equal to `total`; a total of 0 is silent."""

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
        self._silent_until = time.monotonic() + _SILENT_SECONDS
        self._shown: Progress | None = None

    def show(self, task: str, done: int, total: int | None = None) -> None:
        """Report a count of objects. A new task finishes the one before it."""
        if not self._report or time.monotonic() < self._silent_until:
            return
        if self._shown and self._shown.task != task:
            self.finish()
        # `done` stays below the total until `finish`, since reaching it tells the display that the task has ended.
        if total:
            self._shown = Progress(task, min(done, total - 1), total, "objects")
        else:
            self._shown = Progress(task, done, done + 1, UNKNOWN_TOTAL)
        self._report(self._shown)

    def finish(self) -> None:
        """Report the current task as complete, if any of it was shown."""
        last = self._shown
        if self._report and last:
            final_count = last.done if last.unit == UNKNOWN_TOTAL else last.total
            self._report(last._replace(done=final_count, total=final_count))
        self._shown = None


def with_totals_only(report: OnProgress | None) -> OnProgress | None:
    """Wrap a callback so that it gets only the reports whose total is known."""
    if report is None:
        return None

    def report_if_counted(progress: Progress) -> None:
        if progress.unit != UNKNOWN_TOTAL:
            report(progress)

    return report_if_counted
