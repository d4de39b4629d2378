"""The error for an address that has no remote, with a guess at what the user meant.

It names other remotes, so it is for the user's own commands only. The gateway must not send it to its clients.
"""

import os
import re
from contextlib import suppress

from packchain.chains.state.neighbours import remotes_beneath
from packchain.chains.state.session import Session
from packchain.errors import NothingAtAddress, RemoteNotFound, closest
from packchain.stores.interface import STATE_FILE
from packchain.stores.location import TEAM_ROOT, holds_remote
from packchain.text import printable
from packchain.wording import some_of

from .addresses import remotes_here


def explain_missing(error: NothingAtAddress, session: Session, typed: object = None) -> RemoteNotFound:
    """Return a more helpful error in place of `error`, if it is about this session's remote and there is one.

    `typed` is the address as the user gave it, which may be a mistyped name of a git remote.
    """
    if error.address != session.store.name:
        return error
    nothing_there = f"there is no gitwal remote at {error.address}"

    beneath = remotes_beneath(session.store)
    if beneath:
        example = f"{error.address}/{printable(beneath[0])}"
        return RemoteNotFound(
            f"{nothing_there}, but some lie beneath it ({some_of(beneath)}); name one, like {example}"
        )
    if session.location.scheme == "dropbox" and "root" not in session.location.options:
        return RemoteNotFound(
            f"{nothing_there}; check the address, and add ?root={TEAM_ROOT} if it is in a team space; "
            "if the remote is new, push to it first"
        )
    if session.location.scheme != "file":
        return error

    is_bare_name = isinstance(typed, str) and re.fullmatch(r"\w[\w.-]*", typed)
    clone_remotes = remotes_here() if is_bare_name else []
    meant = closest(str(typed), clone_remotes) or _similar_folder(session.location.path)
    if is_bare_name:
        nothing_there += f", and no git remote is called {typed}"
    if meant:
        return RemoteNotFound(f"{nothing_there}; did you mean {printable(meant)}?")
    if clone_remotes:
        return RemoteNotFound(f"{nothing_there}; name one of this clone's ({some_of(clone_remotes)}), or leave it out")
    if is_bare_name:
        return RemoteNotFound(f"{nothing_there}; give the remote's URL or path, or run this in a clone of it")
    return error


def _similar_folder(path: str) -> str | None:
    """Return a remote that `path` is a part of, or one beside it with nearly the same name."""
    parent, name = os.path.split(path)
    if os.path.exists(path) and os.path.exists(os.path.join(parent, STATE_FILE)):
        return parent
    with suppress(OSError):
        siblings = [other for other in os.listdir(parent) if other != name and holds_remote(parent, other)]
        bare_name = name.removesuffix(".git")
        if meant := closest(bare_name, siblings):
            return os.path.join(parent, meant)
    return None
