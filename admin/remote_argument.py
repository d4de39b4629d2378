"""The REMOTE argument, which comes first and may be left out inside a clone."""

import os
import re
from collections.abc import Sequence

from packchain import InvalidInput, RemoteNotFound
from packchain.api.clone import names_a_remote, remotes_here
from packchain.errors import closest
from packchain.text import printable


def left_out_remote(words: Sequence[str], required: int, most: int | None) -> str | None:
    """Return the git remote to put before `words`, or None if they need none or there is none.

    `words` are the positional arguments as typed. The command takes from `required` to `most` of them, REMOTE
    included, or any number if `most` is None.
    """
    if most is not None and len(words) >= most:
        return None

    # While a required argument is missing, `v1:file` is that argument and not an SSH address.
    too_few = 0 < len(words) < required
    if words and names_a_remote(words[0], over_ssh=not too_few):
        return None

    remotes = remotes_here()
    if not remotes:
        if too_few:
            raise InvalidInput("there is no gitwal remote here; put REMOTE, a URL or a path, before the other argument")
        return None

    for remote in remotes:
        if words and words[0].startswith(f"{remote}/"):  # As in `upstream/main`.
            return remote
    return remotes[0]


def check_remote_is_first(words: Sequence[str], usage: str) -> None:
    """Raise if the first of several words is taken for REMOTE and cannot be one, and say what the mistake is."""
    first, *others = words
    if names_a_remote(first, over_ssh=False):
        return
    swapped = RemoteNotFound(f"the arguments seem to be swapped; REMOTE comes first, as in `{usage}`")
    if any(_is_url_or_path(word) for word in others):
        raise swapped
    has_colon = ":" in first
    if has_colon and names_a_remote(first, over_ssh=True):
        return
    remotes = remotes_here()
    if any(word in remotes or os.path.isfile(os.path.join(word, "state.yaml")) for word in others):
        raise swapped
    # An SSH host may be named like a branch, and the library knows best what a folder holds.
    if has_colon or os.path.isdir(first.partition("?")[0]):
        return

    meant = closest(first, remotes)
    if meant:
        advice = f"did you mean {printable(meant)}?"
    elif re.fullmatch("[0-9.]+", first) and others[0].isalpha():
        advice = f"write a number and its unit as one word, like {first}{others[0]}"
    elif remotes:
        advice = f"the command is `{usage}`, and --help shows the options that take any further value"
    else:
        advice = f"the command is `{usage}`, where REMOTE is a URL or a path"
    raise RemoteNotFound(f"there is no gitwal remote called '{printable(first)}' here; {advice}")


def _is_url_or_path(word: str) -> bool:
    """Whether a word starts as no ref, size or duration can."""
    return re.match(r"/|~/|\.\./|[A-Za-z]:\\|gitwal::|\w+://", word) is not None
