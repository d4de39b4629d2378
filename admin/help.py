"""A command's help as plain data, from which both the terminal's help and the man pages are made."""

import re
from typing import Any, NamedTuple

from .shared_options import shared_options


class Page(NamedTuple):
    """The help of one command. Arguments and options are rows of a name and its explanation."""

    usage: str
    paragraphs: list[str]
    arguments: list[tuple[str, str]]
    options: list[tuple[str, str]]
    examples: list[str]


def page_of(command: Any) -> Page:
    """Build the page of a Typer command from its docstring and its parameters."""
    text, _, examples = (command.help or "").partition("Examples:")
    arguments = parameters(command, "argument")
    options = parameters(command, "option")
    usage = [_argument_in_usage(argument) for argument in arguments]
    usage += [f"{option.opts[-1]} {option.metavar}" for option in options if option.required]
    return Page(
        usage=" ".join(usage),
        paragraphs=[" ".join(paragraph.split()) for paragraph in text.strip().split("\n\n")],
        arguments=[(name_of(argument), argument.help or "") for argument in arguments],
        options=[_option_row(option) for option in options],
        examples=[line.strip() for line in examples.strip().splitlines()],
    )


def common_option_rows() -> list[tuple[str, str]]:
    """Return the rows of the options that every command takes."""
    rows = [_option_row(option) for option in shared_options()]
    return [*rows, ("-h, --help", "Show this help.")]


def parameters(command: Any, kind: str) -> list[Any]:
    """Return the command's own parameters of one kind: "argument" or "option"."""
    return [item for item in command.params if item.param_type_name == kind]


def name_of(argument: Any) -> str:
    """Return an argument's bare name: REMOTE for `[REMOTE]...`."""
    name: str = argument.metavar.removesuffix("...")
    if name.startswith("["):
        return name[1:-1]
    return name


def is_variadic(argument: Any) -> bool:
    return bool(argument.nargs != 1)


def _argument_in_usage(argument: Any) -> str:
    name = name_of(argument)
    is_optional = name == "REMOTE" or not argument.required
    if is_variadic(argument):
        name += "..."
    return f"[{name}]" if is_optional else name


def _option_row(option: Any) -> tuple[str, str]:
    spelling = ", ".join(sorted(option.opts, key=len))
    if not option.is_flag:
        spelling += f" {option.metavar or option.name.upper()}"
    explanation = re.sub(r"\[default: (.*)\]", r"Default: \1.", option.help or "")
    if isinstance(option.default, str):
        explanation += f" Default: {option.default}."
    return spelling, explanation
