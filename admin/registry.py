"""The `command` decorator, by which a function in `commands/` becomes a subcommand of `gitwal`."""

import importlib
import pkgutil
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple, TypeVar

from . import commands

Function = TypeVar("Function", bound=Callable[..., None])

_LAST = 1000


class Section(Enum):
    """The headings of `gitwal help`, in the order shown."""

    START = "Start"
    LOOK = "Look"
    READ_FILES = "Read files without a clone"
    CHANGE = "Change refs and rules"
    KEEP_SAFE = "Keep it safe"
    KEYS = "Keys and members"
    SERVE = "Serve over HTTP"
    LEARN = "Learn more"


class Declaration(NamedTuple):
    """What `command` was told about one subcommand."""

    name: str
    function: Callable[..., None]
    section: Section
    order: int
    prints_when_quiet: bool
    refuses_private_keys: bool


declarations: dict[str, Declaration] = {}


def command(
    section: Section,
    *,
    name: str = "",
    order: int = _LAST,
    prints_when_quiet: bool = False,
    refuses_private_keys: bool = False,
) -> Callable[[Function], Function]:
    """Declare a subcommand. Its help is the function's docstring.

    It is named after the function, unless it has a `name` of two words, such as `key add`.
    Help lists it under `section`, after the commands with a lower `order`. Set `prints_when_quiet` if the output is
    the very thing that the user asked for, as with `log`. Set `refuses_private_keys` if a user might paste one
    among the arguments, so that no error quotes it.
    """

    def declare(function: Function) -> Function:
        full_name = name or function.__name__.replace("_", "-")
        declarations[full_name] = Declaration(
            full_name, function, section, order, prints_when_quiet, refuses_private_keys
        )
        return function

    return declare


def load_commands() -> None:
    """Import every module in `commands/`, so that each declares its commands."""
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")


def commands_by_section() -> dict[Section, list[Declaration]]:
    """Return the declared commands, in the order in which help lists them."""
    sections: dict[Section, list[Declaration]] = {section: [] for section in Section}
    for declaration in sorted(declarations.values(), key=lambda item: (item.order, item.name)):
        sections[declaration.section].append(declaration)
    return sections
