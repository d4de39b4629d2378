"""Which files git-lfs is about to ask for.

It asks for eight at a time, and waits for each. Working ahead turns those round trips into a few.
"""

import os
from collections.abc import Iterable

from packchain.formats.lfs import MAX_POINTER_BYTES, pointed_to
from packchain.git.local_objects import small_blobs
from packchain.git.repository import TOLERANT, Repository


class UploadForecast:
    """Only what is certain, as an upload publishes: pushing a file means pushing the one commit that adds it,
    and so all that this commit and its ancestors add."""

    def __init__(self, repository: Repository, remote: str) -> None:
        pushed = repository.run("for-each-ref", "--format=^%(objectname)", "--", f"refs/remotes/{remote}/")
        listing = repository.lines("rev-list", "--all", "--parents", *TOLERANT, "--stdin", input=pushed)
        self._parents = {commit: parents for commit, *parents in map(str.split, listing)}
        oids = _pointers(repository, [*self._parents, *pushed])
        self._added_by: dict[str, list[str]] = {}
        self._adders: dict[str, set[str]] = {}
        commit = ""
        changes = ("diff-tree", "--stdin", "-r", "-c", "--root", "--raw", "--no-abbrev", "--no-renames")
        for line in repository.lines(*changes, input=self._parents):
            if not line.startswith(":"):
                commit = line
            elif oid := oids.get(line.partition("\t")[0].split()[-2]):
                self._added_by.setdefault(commit, []).append(oid)
                self._adders.setdefault(oid, set()).add(commit)

    def following(self, oids: Iterable[str]) -> list[str]:
        """The files that must go up with these. Each commit's are given once."""
        waiting = [min(adders) for oid in oids if len(adders := self._adders.get(oid, set())) == 1]
        found: list[str] = []
        while waiting:
            commit = waiting.pop()
            waiting += self._parents.pop(commit, ())
            found += self._added_by.pop(commit, ())
        return found


def checkout_needs(repository: Repository) -> list[str]:
    """The files of HEAD that the clone lacks, in the order of their paths."""
    return [
        oid for oid in _pointers(repository, ["HEAD^{tree}"]).values() if not os.path.exists(repository.lfs_path(oid))
    ]


def _pointers(repository: Repository, revisions: list[str]) -> dict[str, str]:
    """LFS ids, by the git id of the pointer."""
    return {id: oid for id, blob in small_blobs(repository, revisions, MAX_POINTER_BYTES) if (oid := pointed_to(blob))}
