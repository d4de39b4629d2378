"""From the short names that users type to a remote's refs."""

import re
from collections.abc import Container

from packchain.errors import RefNotFound, closest, warn
from packchain.formats.names import BRANCHES, TAGS, expand, expansions
from packchain.formats.state import State
from packchain.text import printable


def existing_ref(state: State, name: str) -> str:
    """The full name of a ref that the remote has. As in git, a tag wins over a branch of the same name."""
    full_name = state.policy.head if name == "HEAD" else expand(name, state.refs)
    if full_name is None or full_name not in state.refs:
        raise RefNotFound(f"the remote has no ref '{printable(name)}'; {_advice_for_unknown(state, name)}")
    if name != full_name and len(expansions(name, state.refs)) > 1:
        warn(f"'{printable(name)}' is ambiguous, and is taken for {printable(full_name)}")
    return full_name


def _advice_for_unknown(state: State, name: str) -> str:
    short_names = [ref.split("/", 2)[2] for ref in state.refs if ref.startswith((BRANCHES, TAGS))]
    typed = name.removeprefix(BRANCHES)
    meant = closest(typed, short_names)
    if meant and meant != typed:
        return f"did you mean '{printable(meant)}'?"
    return "give a name from `gitwal status --all`"


def as_on_remote(name: str, known: Container[str], alias: str) -> str:
    """Turn a clone's name for a branch, such as `origin/main`, into the remote's own name for it.

    `alias` is what the clone calls the remote. A name that is a ref on the remote as it is stays so.
    """
    match = re.fullmatch(f"(?:(?:refs/)?remotes/)?(?:{re.escape(alias)})/(.+)", name)
    if not match or expand(name, known):
        return name
    return match[1] if match[1] == "HEAD" else BRANCHES + match[1]


def unambiguous_ref(state: State, name: str) -> str:
    """Like `existing_ref`, but a name that fits several refs is an error."""
    found = expansions(name, state.refs)
    if len(found) > 1:
        raise RefNotFound(f"'{printable(name)}' is ambiguous; give one of {printable(', '.join(found))}")
    return existing_ref(state, name)


def existing_branch(state: State, name: str, alias: str = "origin") -> str:
    name = as_on_remote(name, state.refs, alias)
    return existing_ref(state, name if name.startswith(BRANCHES) else BRANCHES + name)


def logged_ref(name: str, known: Container[str]) -> str:
    """The full name of a known ref. It never guesses between a branch and a tag, as the ref may be changed."""
    full_name = expand(name, known)
    if full_name is None:
        raise RefNotFound(f"neither the remote nor its log has a ref '{printable(name)}'; see `gitwal log`")
    if full_name not in (name, BRANCHES + name) and BRANCHES + name in known:
        raise RefNotFound(f"'{printable(name)}' is both a branch and a tag; give the full name")
    return full_name
