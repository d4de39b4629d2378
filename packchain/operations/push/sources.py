"""What git meant by the source of each refspec.

Git resolves the sources, runs the pre-push hook, and then tells a helper only their names. A ref may have moved by
then, so the local refs are recorded when git reads them.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Self

from packchain.errors import GitError
from packchain.formats.names import expand, is_object_id
from packchain.git.repository import Repository, Tip
from packchain.text import printable

from .request import Refspec, Update

_PSEUDO_REFS = ("HEAD", "FETCH_HEAD", "ORIG_HEAD", "MERGE_HEAD")
_is_id = re.compile("[0-9a-fA-F]{4,64}").fullmatch


class Sources:
    """The local refs as git saw them. Make it before answering `list for-push`, as git has just read them then."""

    def __init__(self, repository: Repository) -> None:
        self._repository = repository
        self._ids: dict[str, str] = {}
        for line in repository.lines("for-each-ref", "--format=%(refname) %(objectname)"):
            name, _, id = line.partition(" ")
            self._ids[name] = id

    def with_head(self) -> Self:
        """Record HEAD and its like too. Git reads those once it has the remote's refs, so call this just before."""
        found = self._repository.identify(_PSEUDO_REFS)
        self._ids |= {name: id for name, id in zip(_PSEUDO_REFS, found, strict=True) if id}
        return self

    def resolve(self, sources: Sequence[str]) -> dict[str, Tip]:
        """The object that each source named when the refs were recorded."""
        pinned = {source: self._pin(source) for source in sources}
        unpinned = [source for source, revision in pinned.items() if revision is None]
        if unpinned:
            self._check_nothing_moved(unpinned[0])
        ids = {source: revision or source for source, revision in pinned.items()}

        # A plain ref is an id by now. Git must work out the rest, such as `<id>~2`.
        known = set(self._ids.values())
        expressions = [source for source in ids if ids[source] not in known]
        if expressions:
            found = self._repository.identify([ids[source] for source in expressions])
            ids |= {source: id or "" for source, id in zip(expressions, found, strict=True)}

        return _find_tips(self._repository, ids)

    def _pin(self, source: str) -> str | None:
        """The source with its ref replaced by the recorded id. None if it has no such form, as `@{1}` or `:/text`."""
        name = re.split("[~^:]", source)[0]
        full_name = expand("HEAD" if name == "@" else name, self._ids)
        if full_name and not is_object_id(name):
            return self._ids[full_name] + source[len(name) :]
        return source if _is_id(name) else None

    def _check_nothing_moved(self, source: str) -> None:
        if Sources(self._repository).with_head()._ids != self._ids:
            raise GitError(f"refs moved during the push, so '{printable(source)}' may mean another commit; push again")


def _find_tips(repository: Repository, ids: Mapping[str, str]) -> dict[str, Tip]:
    """The object for each source, given its id."""
    tips = {}
    for source, tip in zip(ids, repository.resolve(list(ids.values())), strict=True):
        if tip is None:
            raise GitError(f"'{printable(source)}' names no object in this repository; check it with `git fsck`")
        tips[source] = tip
    return tips


def resolve_updates(repository: Repository, refspecs: Sequence[Refspec], sources: Sources | None) -> list[Update]:
    """Turn refspecs into updates. Without `sources`, the local refs count as they are now."""
    named = [refspec.source for refspec in refspecs if refspec.source]
    if sources is None and all(map(is_object_id, named)):  # As in the gateway. No ref needs to be read.
        tips = _find_tips(repository, {id: id for id in named})
    else:
        tips = (sources or Sources(repository).with_head()).resolve(named)
    return [Update(refspec.ref, tips.get(refspec.source), refspec.force, refspec.lease) for refspec in refspecs]
