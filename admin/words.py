"""Reading a command's words before Typer does: the options that all share, and a remote that was left out."""

import re
from collections.abc import Collection, Sequence
from itertools import islice
from typing import NamedTuple

from packchain import InvalidInput

QUIET, VERBOSE = ("-q", "--quiet"), ("-v", "--verbose")


class Words(NamedTuple):
    rest: list[str]
    arguments: list[str]
    shared: set[str]


def sort_words(words: Sequence[str], options_with_values: Collection[str]) -> Words:
    sorted_words = Words([], [], set())
    coming = iter(words)
    for word in coming:
        if re.fullmatch("-[qvrlayz]{2,}", word):  # Letters that take no value.
            sorted_words.shared.update(f"-{letter}" for letter in word if letter in "qv")
            sorted_words.rest.extend(f"-{letter}" for letter in word[1:] if letter not in "qv")
            continue
        if word in (*QUIET, *VERBOSE):
            sorted_words.shared.add(word)
            continue
        sorted_words.rest.append(word)
        if word == "--":
            sorted_words.arguments.extend(last := list(coming))
            sorted_words.rest.extend(last)
        elif word in options_with_values:
            sorted_words.rest.extend(islice(coming, 1))
        elif not word.startswith("-") or word == "-":
            sorted_words.arguments.append(word)
    return sorted_words


def left_out_remote(arguments: Sequence[str], least: int, most: int) -> str | None:
    """The remote to put first, for a command that takes so many arguments, with REMOTE."""
    from packchain.api.clone import names_a_remote, remotes_here

    # Where an argument is missing, `v1:file` is not taken for an SSH address.
    is_short = 0 < len(arguments) < least
    if len(arguments) >= most or (arguments and names_a_remote(arguments[0], over_ssh=not is_short)):
        return None
    if not (here := remotes_here()):
        if is_short:
            raise InvalidInput("there is no gitwal remote here; put REMOTE, a URL or a path, before the other argument")
        return None
    # As in `upstream/main`.
    named = (name for name in here if arguments and arguments[0].startswith(f"{name}/"))
    return next(named, here[0])
