"""The commands that pages offer to copy into a shell."""

import shlex
from urllib.parse import quote

from packchain.gateway.context import Context
from packchain.stores.location import Location
from packchain.text import printable

from .site import Site
from .urls import quote_path


class Commands:
    """Commands for one remote. Only a reader on the gateway's own machine is told where the store is."""

    def __init__(self, site: Site, context: Context) -> None:
        remote = context.remote
        address = _address_of(remote.engine.session.location)
        self.names_store = context.caller.is_local
        self._remote = address if self.names_store else f"PLACE/{remote.name}".rstrip("/")
        if site.is_personal:
            self._url = f"gitwal::{address}"
        else:
            self._url = f"{context.base_url}/{quote_path(context.asked)}"

    @property
    def clone(self) -> str:
        return _command_line("git", "clone", self._url)

    @property
    def first_push(self) -> str:
        return f"{_command_line('git', 'remote', 'add', 'origin', self._url)}\ngit push -u origin HEAD"

    def restore(self, ref: str, sequence: int) -> str:
        """The command that gives a ref the value which it had before that log entry."""
        return _command_line("gitwal", "restore", self._remote, ref, "--to", str(sequence - 1))

    def upkeep(self, subcommand: str) -> str:
        return _command_line("gitwal", subcommand, self._remote)


def _address_of(location: Location) -> str:
    """A remote's address with its options. One that may hold a password is left out."""
    options = [f"{name}={quote(value, ':/')}" for name, value in location.options.items() if "@" not in value]
    return f"{location}?{'&'.join(options)}" if options else str(location)


def _command_line(*words: str) -> str:
    return " ".join(map(_quote_word, words))


def _quote_word(word: str) -> str:
    """Quote a word for a POSIX shell. What a page cannot show is spelt with escapes, which the shell undoes."""
    if word.isprintable():
        return shlex.quote(word)
    # The quote is spelt as a number, so that it ends the word in no shell, not even one that lacks `$'...'`.
    escaped = word.replace("\\", "\\\\").replace("'", "\\x27")
    return f"$'{printable(escaped)}'"
