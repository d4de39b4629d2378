"""What git meant by the source of each refspec.

Git resolves them, runs the pre-push hook, and then tells a helper only their names, which may have moved.
"""

import re
from collections.abc import Sequence
from typing import Self

from packchain.errors import GitError
from packchain.formats.names import expand, is_object_id
from packchain.git.repository import Repository, Tip
from packchain.text import printable

_PSEUDO_REFS = ("HEAD", "FETCH_HEAD", "ORIG_HEAD", "MERGE_HEAD")
_is_id = re.compile("[0-9a-fA-F]{4,64}").fullmatch


class Sources:
    def __init__(self, repository: Repository) -> None:
        """Git reads the local refs before it asks for the remote's."""
        self._repository = repository
        lines = repository.lines("for-each-ref", "--format=%(refname) %(objectname)")
        self._ids = {name: id for name, _, id in (line.partition(" ") for line in lines)}

    def with_head(self) -> Self:
        """Git reads HEAD and its like once it has the remote's refs, so call this just before giving them."""
        found = self._repository.identify(_PSEUDO_REFS)
        self._ids |= {name: id for name, id in zip(_PSEUDO_REFS, found, strict=True) if id}
        return self

    def resolve(self, sources: Sequence[str]) -> dict[str, Tip]:
        pinned = {source: self._pin(source) for source in sources}
        if open_ended := [source for source, revision in pinned.items() if revision is None]:
            self._check_nothing_moved(open_ended[0])
        ids = {source: revision or source for source, revision in pinned.items()}
        known = set(self._ids.values())
        if asked := [source for source in ids if ids[source] not in known]:
            found = self._repository.identify([ids[source] for source in asked])
            ids |= {source: id or "" for source, id in zip(asked, found, strict=True)}
        tips = dict(zip(ids, self._repository.resolve(list(ids.values())) if ids else (), strict=True))
        if unknown := next((source for source, tip in tips.items() if tip is None), None):
            raise GitError(f"'{printable(unknown)}' names no object in this repository; check it with `git fsck`")
        return {source: tip for source, tip in tips.items() if tip}

    def _pin(self, source: str) -> str | None:
        """The same revision from the id that its ref had. None for one such as `@{1}` or `:/text`."""
        name = re.split("[~^:]", source)[0]
        if not is_object_id(name) and (full_name := expand("HEAD" if name == "@" else name, self._ids)):
            return self._ids[full_name] + source[len(name) :]
        return source if _is_id(name) else None

    def _check_nothing_moved(self, source: str) -> None:
        if Sources(self._repository).with_head()._ids != self._ids:
            raise GitError(f"refs moved during the push, so '{printable(source)}' may mean another commit; push again")
