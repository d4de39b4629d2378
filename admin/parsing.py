"""Typer's command classes, extended with shared options, an optional REMOTE, and help in sections.

Contexts, parameters and formatters are typed `Any`, since their classes are private to Typer.
"""

from collections.abc import Mapping, Sequence, Set
from itertools import dropwhile
from typing import Any

from typer.core import TyperCommand, TyperGroup

from packchain.key_source import refuse_private_key

from .help import Page, common_option_rows, is_variadic, name_of, page_of, parameters
from .output import explaining, mode
from .registry import commands_by_section, declarations
from .remote_argument import check_remote_is_first, left_out_remote
from .shared_options import shared_options


class Command(TyperCommand):
    """One subcommand of `gitwal`."""

    def get_params(self, ctx: Any) -> list[Any]:
        return [*super().get_params(ctx), *shared_options()]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        arguments = parameters(self, "argument")
        is_completing = ctx.resilient_parsing
        if declarations[ctx.info_name].refuses_private_keys and not is_completing:
            # Before the parser, which would take an SSH key for an option, and quote it in its error.
            with explaining(as_json="--json" in args):
                refuse_private_key(" ".join(args))
        if arguments and name_of(arguments[0]) == "REMOTE" and not is_completing:
            args = self._with_remote_first(ctx, args, arguments)
        return super().parse_args(ctx, args)

    def _with_remote_first(self, ctx: Any, args: list[str], arguments: Sequence[Any]) -> list[str]:
        """Put the clone's remote before `args` if the user left REMOTE out, and refuse a REMOTE that is misplaced.

        Typer cannot make a first argument optional while later ones are required, so this looks ahead with its parser.
        """
        values, extra_words, _ = self.make_parser(ctx).parse_args(list(args))
        if values.get("help"):
            return args
        words = [*_positional_words(arguments, values), *extra_words]
        required = sum(1 for argument in arguments if argument.required)
        ends_in_list = len(arguments) > 1 and is_variadic(arguments[-1])
        most = None if ends_in_list else len(arguments)

        with explaining(as_json=values.get("as_json") is True):
            remote = left_out_remote(words, required, most)
            if not remote and len(arguments) > 1 and len(words) > 1:
                check_remote_is_first(words, f"gitwal {self.name} {page_of(self).usage}")
        return [remote, *args] if remote else args

    def invoke(self, ctx: Any) -> Any:
        mode.reports = not mode.quiet or declarations[ctx.info_name].prints_when_quiet
        return super().invoke(ctx)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", page_of(self).usage]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        page = page_of(self)
        self.format_usage(ctx, formatter)
        _write_page(formatter, page, {"Arguments": page.arguments, "Options": [*page.options, *common_option_rows()]})


class Group(TyperGroup):
    """The `gitwal` command itself. As with git, `help` and `version` stand for `--help` and `--version`."""

    def get_params(self, ctx: Any) -> list[Any]:
        return [*super().get_params(ctx), *shared_options()]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Rewrite the words that stand for options, and explain a first word that is no command by itself."""
        shared_flags = {flag for option in shared_options() for flag in option.opts}
        families = set() if ctx.resilient_parsing else {name.split()[0] for name in self.commands if " " in name}
        args = _with_two_word_name(args, shared_flags)
        match list(dropwhile(lambda word: word in shared_flags, args)):
            case ["help"] | ["help", "help", *_]:
                args = ["--help"]
            case [family] | ["help", family] | [family, "-h" | "--help" | "help"] if family in families:
                self._show_family(ctx, family)
            case [family, *_] if family in families:
                *others, last = [name.split()[1] for name in self.commands if name.startswith(f"{family} ")]
                ctx.fail(f"`gitwal {family}` takes {', '.join(others)} or {last} as its next word.")
            case ["help", topic, *_]:
                args = [topic, "--help"]
            case ["version"]:
                args = ["--version"]
            case ["clone" | "fetch" | "pull" | "push" as name, *_] if not ctx.resilient_parsing:
                ctx.fail(f"No such command '{name}'. Use git itself: `git {name}` takes a gitwal:: URL.")
            case []:  # Shared options alone get the help, as no argument does.
                args = []
        return super().parse_args(ctx, args)

    def _show_family(self, ctx: Any, first_word: str) -> None:
        """Print the usage of each command whose name starts with that word, and exit."""
        for name, command in self.commands.items():
            if name.startswith(f"{first_word} "):
                page = page_of(command)
                print(f"gitwal {name} {page.usage}\n    {page.paragraphs[0]}")
        ctx.exit()

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["COMMAND [ARGUMENTS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        page = page_of(self)
        width = max(len(name) for name in self.commands)
        tables = {}
        for section, declared in commands_by_section().items():
            tables[section.value] = [
                (item.name.ljust(width), page_of(self.commands[item.name]).paragraphs[0]) for item in declared
            ]
        tables["Options"] = [*common_option_rows(), *page.options]
        self.format_usage(ctx, formatter)
        _write_page(formatter, page, tables)


def _with_two_word_name(args: list[str], shared_flags: Set[str]) -> list[str]:
    """Join the words of a command like `key add`, which is declared under that one name."""
    start = len(args) - len(list(dropwhile(lambda word: word in shared_flags or word == "help", args)))
    name = " ".join(args[start : start + 2])
    if name not in declarations:
        return args
    return [*args[:start], name, *args[start + 2 :]]


def _positional_words(arguments: Sequence[Any], values: Mapping[str, object]) -> list[str]:
    """Return the words that the parser assigned to the arguments, in the order typed."""
    words: list[str] = []
    for argument in arguments:
        value = values.get(argument.name)
        if isinstance(value, str):
            words.append(value)
        elif isinstance(value, tuple):
            words.extend(value)
    return words


def _write_page(formatter: Any, page: Page, tables: Mapping[str, Sequence[tuple[str, str]]]) -> None:
    for paragraph in page.paragraphs:
        formatter.write_paragraph()
        formatter.write_text(paragraph)
    for title, rows in tables.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)
    with formatter.section("Examples"):
        formatter.write("".join(f"  {line}\n" for line in page.examples))
