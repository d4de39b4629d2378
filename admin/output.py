"""Printing results and failures, for people or as JSON."""

from __future__ import annotations

import json
import os
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TypeVar

import packchain
from packchain.errors import LocalFailure
from packchain.text import format_size, plural

from .exits import exit_code, public_name

Report = TypeVar("Report")


class _Mode:
    """How this run of the command prints."""

    quiet: bool = False
    """Whether --quiet was given."""
    reports: bool = True
    """Whether `show` prints for people. Under --quiet, a command sets it to report something that is wrong."""
    bar_width: int = 0
    """The width of the progress bar on the terminal's last line, or 0 if there is none."""


mode = _Mode()


def show(report: Report, as_json: bool, describe: Callable[[Report], Iterable[str]]) -> None:
    """Print a command's result: as JSON, or as the lines that `describe` gives unless --quiet suppresses them."""
    if as_json:
        print_json(report)
    elif mode.reports:
        clear_bar()
        sys.stdout.writelines(f"{line}\n" for line in describe(report))


def print_json(report: object) -> None:
    clear_bar()
    print(json.dumps(report, indent=2, default=_to_json))


def print_json_line(report: object) -> None:
    """Print one report on one line, for a command that prints a stream of them."""
    print(json.dumps(report, default=_to_json))


def _to_json(value: object) -> object:
    """Convert the two kinds of value in a report that `json` does not know: dataclasses and times in UTC."""
    import dataclasses

    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    assert isinstance(value, datetime)
    return value.strftime("%Y-%m-%dT%H:%M:%SZ")


def say(line: str) -> None:
    """Print a line to stderr. It takes one write, since cron mails the output of several commands together."""
    clear_bar()
    sys.stderr.write(line + "\n")


def clear_bar() -> None:
    """Erase the progress bar, if there is one, so that other output starts on a clean line."""
    if mode.bar_width:
        sys.stderr.write(f"\r{' ' * mode.bar_width}\r")
        sys.stderr.flush()
        mode.bar_width = 0


def drop_output() -> None:
    """Point stdout at the null device, so that Python does not retry a failed write as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def complain(message: object) -> None:
    """Print an error message."""
    say(f"gitwal: {message}")


def error_document(error: packchain.GitwalError) -> dict[str, object]:
    """Return a failure in the shape that --json prints."""
    return {"error": {"type": public_name(error), "message": str(error), "exit_code": exit_code(error)}}


@contextmanager
def explaining(as_json: bool = False) -> Iterator[None]:
    """Turn an expected failure into its sentence and its exit code."""
    try:
        yield
    except (packchain.GitwalError, OSError) as error:
        if _is_reader_gone(error):
            drop_output()  # The reader has seen enough.
            raise SystemExit(0) from None
        if isinstance(error, OSError):
            raise
        complain(error)
        if as_json:
            print_json(error_document(error))
        raise SystemExit(exit_code(error)) from None


def _is_reader_gone(error: Exception) -> bool:
    """Whether our output's reader has gone, as `head` does. A broken pipe to the store is a real failure."""
    cause = error.__cause__ if isinstance(error, LocalFailure) else error
    return isinstance(cause, BrokenPipeError)


def amount(what: packchain.Amount, noun: str = "object") -> str:
    """Write a count and a size, like `3 objects (1.20 KiB)`."""
    return f"{plural(what.objects, noun)} ({format_size(what.bytes)})"


def local_time(moment: datetime) -> str:
    return moment.astimezone().strftime("%Y-%m-%d %H:%M:%S %z")


def short(id: str | None) -> str:
    """Abbreviate an object id."""
    return id[:12] if id else "(none)"


def table(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> Iterator[str]:
    """Yield the rows as lines, each column as wide as its widest cell. The columns in `right` align right."""
    widths = [max(_width(cell) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = []
        for column, cell in enumerate(row):
            padding = " " * (widths[column] - _width(cell))
            cells.append(padding + cell if column in right else cell + padding)
        yield "  ".join(cells).rstrip()


def _width(text: str) -> int:
    """Count the terminal columns that text takes: two for a Chinese character, none for a combining accent."""
    if text.isascii():
        return len(text)
    width = 0
    for char in text:
        if unicodedata.category(char) not in ("Mn", "Me"):
            width += 2 if unicodedata.east_asian_width(char) in ("W", "F") else 1
    return width
