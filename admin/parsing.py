"""Typer's commands, with help that is grouped by task and arguments as people type them."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any, ClassVar

from typer.core import TyperCommand, TyperGroup

from packchain.trace import trace_if_asked

from . import output
from .help import SHARED_OPTIONS, Page, name_of, page_of, parameters
from .words import QUIET, VERBOSE, left_out_remote, sort_words

# Their output is what was asked for, so --quiet leaves it.
_ANSWERS = ("status", "log", "ls", "remotes", "watch")


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with_values = [flag for item in parameters(self, "option") if not item.is_flag for flag in item.opts]
        words, arguments = sort_words(args, with_values), parameters(self, "argument")
        output.mode.quiet = not words.shared.isdisjoint(QUIET)
        output.mode.reports = not output.mode.quiet or self.name in _ANSWERS
        trace_if_asked(output.say, verbose=not words.shared.isdisjoint(VERBOSE))
        if (
            arguments
            and name_of(arguments[0]) == "REMOTE"
            and not ctx.resilient_parsing
            and {"-h", "--help"}.isdisjoint(args)
        ):
            with output.explaining():
                if remote := left_out_remote(words.arguments, sum(item.required for item in arguments), len(arguments)):
                    words.rest.insert(0, remote)
        return super().parse_args(ctx, words.rest)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", page_of(self).usage]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        page = page_of(self)
        self.format_usage(ctx, formatter)
        _write(formatter, page, {"Arguments": page.arguments, "Options": [*page.options, *SHARED_OPTIONS]})


class Group(TyperGroup):
    tasks: ClassVar[Mapping[str, Sequence[str]]] = {}
    """The commands' names, by what people come to do."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        leading = list(takewhile((*QUIET, *VERBOSE).__contains__, args))
        match args[len(leading) :]:
            case ["help", *topic]:
                args = [*(word for word in topic[:1] if word != "help"), "--help"]
            case ["version"]:
                args = ["--version"]
            case [name, *rest]:
                args = [name, *(() if name.startswith("-") else leading), *rest]
            case _:
                args = []
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["COMMAND [ARGUMENTS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        page = page_of(self)
        width = max(map(len, self.commands))
        listed = {
            task: [(name.ljust(width), page_of(self.commands[name]).paragraphs[0]) for name in names]
            for task, names in self.tasks.items()
        }
        self.format_usage(ctx, formatter)
        _write(formatter, page, {**listed, "Options": [*SHARED_OPTIONS, *page.options]})


def _write(formatter: Any, page: Page, tables: Mapping[str, Sequence[tuple[str, str]]]) -> None:
    for paragraph in page.paragraphs:
        formatter.write_paragraph()
        formatter.write_text(paragraph)
    for title, rows in tables.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)
    with formatter.section("Examples"):
        formatter.write("".join(f"  {line}\n" for line in page.examples))
