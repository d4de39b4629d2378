"""Reading a command's words before Typer does: the options that all share, and a remote that was left out."""

from collections.abc import Collection, Sequence
from itertools import islice
from typing import NamedTuple

QUIET, VERBOSE = ("-q", "--quiet"), ("-v", "--verbose")


class Words(NamedTuple):
    rest: list[str]
    arguments: list[str]
    shared: set[str]


def sort_words(words: Sequence[str], options_with_values: Collection[str]) -> Words:
    sorted_words = Words([], [], set())
    coming = iter(words)
    for word in coming:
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


def left_out_remote(arguments: Sequence[str], most: int) -> str | None:
    """The remote to put first, for a command that takes a REMOTE and at most so many arguments with it."""
    from packchain.api.clone import names_a_remote, remotes_here

    if len(arguments) >= most or (arguments and names_a_remote(arguments[0])):
        return None
    if not (here := remotes_here()):
        return None
    # As in `upstream/main`.
    named = (name for name in here if arguments and arguments[0].startswith(f"{name}/"))
    return next(named, here[0])
