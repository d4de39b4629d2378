"""Ref names that cannot be in one remote of bundles together."""

import unicodedata
from collections.abc import Iterable

from packchain.formats.names import Namespace, folders_above, name_conflict
from packchain.text import printable


class RefNames:
    """The names in use, for judging a new one.

    Each ref is a folder in the store, and some stores ignore case. There `Fix/a` and `fix/b` would share a folder,
    and one of them would be listed under a name that nobody pushed.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._namespace = Namespace(())
        self._spellings: dict[str, set[str]] = {}
        for name in sorted(names):
            self.add(name)

    def add(self, name: str) -> None:
        self._namespace.add(name)
        for path in (name, *folders_above(name)):
            self._spellings.setdefault(_folded(path), set()).add(path)

    def objection(self, name: str) -> str | None:
        """Why a new ref cannot have this name, or None if it can."""
        conflicting = self._namespace.conflicting_ref(name)
        if conflicting:
            return name_conflict(name, conflicting)
        for path in (name, *folders_above(name)):
            spellings = self._spellings.get(_folded(path), set())
            if spellings and path not in spellings:
                return printable(
                    f"'{path}' and '{min(spellings)}' differ only in case, and some stores would mix their bundles"
                )
        return None


def _folded(path: str) -> str:
    return unicodedata.normalize("NFC", path).casefold()
