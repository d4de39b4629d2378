"""Revisions in addresses. Both a ref's name and a path hold slashes, so only the refs tell where the path begins."""

import re
from functools import cached_property
from typing import NamedTuple

from packchain.formats.limits import MAX_NAME_BYTES
from packchain.formats.names import BRANCHES, TAGS, expand, folders_above, is_object_id
from packchain.formats.state import State

# What git lets one leave out of a ref's name.
_OPTIONAL_PREFIXES = ("", "refs/", TAGS, BRANCHES, "refs/remotes/")
_SHORT_ID_LENGTH = 10


class Revision(NamedTuple):
    """A ref or an id, with any `~` and `^` after it."""

    name: str
    """How addresses spell it."""
    exact: str
    """How a reader is asked for it. A ref has its full name here."""

    @classmethod
    def of_id(cls, id: str) -> "Revision":
        return cls(id, id)

    @property
    def label(self) -> str:
        """How people call it."""
        return self.exact[:_SHORT_ID_LENGTH] if is_object_id(self.exact) else short_name(self.exact)

    @property
    def kind(self) -> str:
        if self.exact.startswith(TAGS):
            return "tag"
        return "branch" if self.exact.startswith("refs/") else "commit"


class RefNames:
    """The refs of one state, in the order and the spelling of the pages."""

    def __init__(self, state: State) -> None:
        self._refs = state.refs
        self._head = state.policy.head

    @cached_property
    def branches(self) -> list[str]:
        """The default branch, and then the others by name."""
        names = [name for name in self._refs if name.startswith(BRANCHES)]
        return sorted(names, key=lambda name: (name != self._head, name))

    @cached_property
    def tags(self) -> list[str]:
        """The highest version first."""
        return sorted((name for name in self._refs if name.startswith(TAGS)), key=_version_key, reverse=True)

    @cached_property
    def others(self) -> list[str]:
        return sorted(name for name in self._refs if not name.startswith((BRANCHES, TAGS)))

    def revision_of(self, ref: str) -> Revision:
        """A ref under its short name, unless `split` could take that for something else."""
        short = short_name(ref)
        is_special = short in ("HEAD", "@") or short.startswith("refs/") or is_object_id(short.lower())
        if is_special or short in self._folders or expand(short, self._refs) != ref:
            return Revision(ref, ref)
        return Revision(short, ref)

    def split(self, target: str) -> tuple[Revision | None, str]:
        """Split `REV/PATH`. An empty target gives the default branch, or None if the remote has no refs."""
        target = target.strip("/")
        if not target:
            names = self.branches or self.tags or self.others
            return (self.revision_of(names[0]) if names else None), ""
        revision = self._leading_revision(target)
        path = target[len(revision.name) :]
        return revision, "/".join(part for part in path.split("/") if part)

    def _leading_revision(self, target: str) -> Revision:
        """The revision that the target starts with: an id, a full ref name, or else the longest short name."""
        first = target.partition("/")[0]
        if is_object_id(first):
            return Revision.of_id(first)
        if self._head and _base_of(first) in ("HEAD", "@"):
            return Revision(first, self._head + first.removeprefix(_base_of(first)))

        # No ref's name holds `~` or `^`, so the revision ends with the first part that has one.
        longest = re.split(r"(?<=[~^])([^/]*)", target, maxsplit=1)
        names = list(folders_above("".join(longest[:2])[:MAX_NAME_BYTES] + "/"))
        full_names = [name for name in names if _base_of(name) in self._refs]
        for name in full_names or names:
            base = _base_of(name)
            ref = expand(base, self._refs)
            if ref:
                return Revision(name, ref + name.removeprefix(base))
        return Revision.of_id(first)

    @cached_property
    def _folders(self) -> set[str]:
        """The names that, with a path after them, could spell another ref."""
        folders = {folder for name in self._refs for folder in folders_above(name)}
        return {folder.removeprefix(prefix) for folder in folders for prefix in _OPTIONAL_PREFIXES}


def short_name(ref: str) -> str:
    """A branch's or a tag's name without its prefix. Any other ref keeps its full name."""
    return ref.removeprefix(TAGS) if ref.startswith(TAGS) else ref.removeprefix(BRANCHES)


def _base_of(revision: str) -> str:
    return re.split("[~^]", revision, maxsplit=1)[0]


def _version_key(name: str) -> str:
    """A key by which `v1.10` sorts after `v1.9`, and `v2.0` after `v2.0-rc1`."""
    padded = re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name)
    return f"{padded}."  # The dot sorts after a hyphen, and before any further number.
