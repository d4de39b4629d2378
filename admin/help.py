"""Help, as plain data: the terminal and the man pages show the same."""

import re
from typing import Any, NamedTuple

SHARED_OPTIONS = (
    ("-q, --quiet", "Print only warnings, errors and what was asked for."),
    ("-v, --verbose", "Show requests, and where settings came from."),
    ("-h, --help", "Show this help."),
)


class Page(NamedTuple):
    usage: str
    paragraphs: list[str]
    arguments: list[tuple[str, str]]
    options: list[tuple[str, str]]
    examples: list[str]


def page_of(command: Any) -> Page:
    text, _, examples = (command.help or "").partition("Examples:")
    arguments, options = (parameters(command, kind) for kind in ("argument", "option"))
    required = (f"{item.opts[-1]} {item.metavar}" for item in options if item.required)
    return Page(
        " ".join([*map(_in_usage, arguments), *required]),
        [" ".join(paragraph.split()) for paragraph in text.strip().split("\n\n")],
        [(name_of(item), item.help or "") for item in arguments],
        [(_spelling(item), _explanation(item)) for item in options],
        [line.strip() for line in examples.strip().splitlines()],
    )


def parameters(command: Any, kind: str) -> list[Any]:
    return [item for item in command.params if item.param_type_name == kind]


def name_of(argument: Any) -> str:
    return re.sub(r"\A\[(.*)\](?:\.\.\.)?\Z", r"\1", argument.metavar)


def _in_usage(argument: Any) -> str:
    name = name_of(argument)
    return f"[{name}{'...' * (argument.nargs != 1)}]" if name == "REMOTE" or not argument.required else name


def _spelling(option: Any) -> str:
    return ", ".join(sorted(option.opts, key=len)) + (
        "" if option.is_flag else f" {option.metavar or option.name.upper()}"
    )


def _explanation(option: Any) -> str:
    default = f" Default: {option.default}." if isinstance(option.default, str) else ""
    return re.sub(r"\[default: (.*)\]", r"Default: \1.", option.help or "") + default
