"""Choosing the remote when REMOTE is left out, as it may be inside a clone."""

from collections.abc import Sequence

from packchain import InvalidInput
from packchain.api.clone import names_a_remote, remotes_here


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
