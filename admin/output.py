"""Printing results and failures, for people or as JSON."""

import dataclasses
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TypeVar

import typer

import packchain
from packchain.errors import LocalFailure
from packchain.system import is_closed_pipe
from packchain.text import format_size, plural

from .exits import exit_code, public_name

Report = TypeVar("Report")

_WIDEST_CELL = 32


@dataclasses.dataclass
class _Mode:
    quiet: bool = False
    reports: bool = True
    bar_width: int = 0
    """Of the progress bar that stands on the last line."""


mode = _Mode()


def show(report: Report, as_json: bool, describe: Callable[[Report], Iterable[str]]) -> None:
    if as_json:
        print_json(report)
    elif mode.reports:
        clear_bar()
        sys.stdout.writelines(f"{line}\n" for line in describe(report))


def print_json(report: object) -> None:
    clear_bar()
    print(json.dumps(report, indent=2, default=_plain))


def print_json_line(report: object) -> None:
    print(json.dumps(report, default=_plain))


def _plain(value: object) -> object:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    assert isinstance(value, datetime)
    return value.strftime("%Y-%m-%dT%H:%M:%SZ")


def say(line: str) -> None:
    """In one write, since cron mails the output of several commands together."""
    clear_bar()
    sys.stderr.write(line + "\n")


def clear_bar() -> None:
    if mode.bar_width:
        sys.stderr.write(f"\r{' ' * mode.bar_width}\r")
        sys.stderr.flush()
        mode.bar_width = 0


def drop_output() -> None:
    """What cannot be written must not be tried again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def complain(message: object) -> None:
    say(f"gitwal: {message}")


def error_document(error: packchain.GitwalError) -> dict[str, object]:
    return {"error": {"type": public_name(error), "message": str(error), "exit_code": exit_code(error)}}


@contextmanager
def explaining(as_json: bool = False) -> Iterator[None]:
    """Turn an expected failure into its sentence and its exit code."""
    try:
        yield
    except (packchain.GitwalError, OSError) as error:
        if _is_reader_gone(error):
            drop_output()  # The reader has seen enough.
            raise typer.Exit from None
        if isinstance(error, OSError):
            raise
        complain(error)
        if as_json:
            print_json(error_document(error))
        raise typer.Exit(exit_code(error)) from None


def _is_reader_gone(error: Exception) -> bool:
    """A pipe to the store is another matter."""
    cause = error.__cause__ if isinstance(error, LocalFailure) else error
    return isinstance(cause, OSError) and is_closed_pipe(cause)


def amount(what: packchain.Amount, noun: str = "object") -> str:
    return f"{plural(what.objects, noun)} ({format_size(what.bytes)})"


def local_time(moment: datetime) -> str:
    return moment.astimezone().strftime("%Y-%m-%d %H:%M:%S %z")


def short(id: str | None) -> str:
    return id[:12] if id else "(none)"


def table(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> Iterator[str]:
    """A very long cell shifts its own row, and not all the others."""
    widths = [max(len(cell) for cell in column if len(cell) <= _WIDEST_CELL) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = ((cell.rjust if place in right else cell.ljust)(widths[place]) for place, cell in enumerate(row))
        yield "  ".join(cells).rstrip()
