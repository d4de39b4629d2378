"""Which names are refs, and what short names and patterns stand for."""

import re
from bisect import bisect_left, insort
from collections.abc import Collection, Container, Iterable, Iterator
from fnmatch import fnmatchcase
from itertools import filterfalse

from packchain.text import printable, to_bytes, to_text

from .limits import MAX_NAME_BYTES

BRANCHES = "refs/heads/"
TAGS = "refs/tags/"
ID_LENGTHS = {"sha1": 40, "sha256": 64}

is_object_id = re.compile("[0-9a-f]{40}(?:[0-9a-f]{24})?").fullmatch
# The rules of `git check-ref-format`, without a process for each name.
_forbidden = re.compile(r"[\x00-\x20\x7f~^:?*\[\\]|\.\.|@\{|//|/\.|\.lock(?:/|\Z)|[/.]\Z").search
# Most names have this form, which is quick to check and breaks none of those rules.
_is_ordinary = re.compile("refs(?:/[A-Za-z0-9_-]{1,100}){2,20}").fullmatch


def is_ref_name(name: str) -> bool:
    """Whether a git server would accept the name: it is well formed, and at least two levels below `refs/`."""
    if not name.startswith("refs/") or name.count("/") < 2 or _forbidden(name):
        return False
    try:
        raw = to_bytes(name)
    except UnicodeEncodeError:
        return False
    # Escaped bytes that together are UTF-8 would come back from the state as another string.
    return len(raw) <= MAX_NAME_BYTES and (name.isascii() or to_text(raw) == name)


def are_ref_names(names: Iterable[str]) -> bool:
    """Whether `is_ref_name` holds for all of them. This is several times faster than asking for each."""
    return all(map(is_ref_name, filterfalse(_is_ordinary, names)))


def sorted_as_git(names: Collection[str]) -> list[str]:
    """The names in the order of their bytes. ASCII names need not be encoded for that."""
    return sorted(names) if "".join(names).isascii() else sorted(names, key=to_bytes)


def is_pattern(pattern: str) -> bool:
    """Whether this is a valid pattern of refs: a short or full ref name that may hold wildcards."""
    return is_ref_name(BRANCHES + re.sub(r"[*?\[]", "x", pattern))


def matches_any(name: str, patterns: Iterable[str]) -> bool:
    """Whether a ref matches a pattern. That may leave out `refs/heads/` or `refs/tags/`; its `*` crosses slashes."""
    return any(fnmatchcase(name, prefix + pattern) for pattern in patterns for prefix in ("", BRANCHES, TAGS))


def expansions(name: str, known: Container[str]) -> list[str]:
    """The full names that a short one can stand for, in git's order: a tag before a branch."""
    prefixes = ("", "refs/", TAGS, BRANCHES, "refs/remotes/")
    candidates = [prefix + name for prefix in prefixes]
    candidates.append(f"refs/remotes/{name}/HEAD")
    return [candidate for candidate in candidates if candidate in known]


def expand(name: str, known: Container[str]) -> str | None:
    """The full name that git would take a short one for, or None if no known ref fits."""
    return next(iter(expansions(name, known)), None)


def folders_above(name: str) -> Iterator[str]:
    """Yield the parents of a name, nearest first: `a/b`, then `a`, for `a/b/c`."""
    while "/" in name:
        name = name.rpartition("/")[0]
        yield name


class Namespace:
    """A set of ref names that finds directory/file conflicts. Git keeps refs as files, so `a` rules out `a/b`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)
        self._sorted = sorted(self._names)

    def add(self, name: str) -> None:
        if name not in self._names:
            self._names.add(name)
            insort(self._sorted, name)

    def conflicting_ref(self, name: str) -> str | None:
        """Return an existing ref that conflicts with `name`, or None."""
        position = bisect_left(self._sorted, name + "/")
        if position < len(self._sorted) and self._sorted[position].startswith(name + "/"):
            return self._sorted[position]
        return next((folder for folder in folders_above(name) if folder in self._names), None)


def name_conflict(name: str, conflicting: str) -> str:
    """Git's own message for a directory/file conflict."""
    return printable(f"'{conflicting}' exists; cannot create '{name}'")
