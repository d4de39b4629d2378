"""Asking a local repository about one object at a time, without a process for each."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain

from .process import GitProcess
from .repository import EMPTY_TREES, TOLERANT, Repository


class LocalObjects:
    """A running `git cat-file --batch-command`. It never starts a lazy fetch."""

    def __init__(self, process: GitProcess) -> None:
        self._process = process

    def __contains__(self, id: str) -> bool:
        return id not in EMPTY_TREES and not self._process.ask(f"info {id}").endswith(" missing")

    def read(self, id: str) -> tuple[str, bytes] | None:
        """The object's type and content, or None if it is not here."""
        answer = self._process.ask(f"contents {id}").split()
        if len(answer) < 3:  # Git says `ID missing`.
            return None
        _, type, size = answer
        content_and_newline = self._process.output.read(int(size) + 1)
        return type, content_and_newline[:-1]


@contextmanager
def open_objects(repository: Repository) -> Iterator[LocalObjects]:
    view = repository.offline() if repository.is_partial else nullcontext(repository)
    with view as offline, offline.start("cat-file", "--batch-command") as process:
        yield LocalObjects(process)


def small_blobs(repository: Repository, revisions: Iterable[str], limit: int) -> Iterator[tuple[str, bytes]]:
    """The id and the content of each blob of at most `limit` bytes that the revisions reach and that is here."""
    listing = ("rev-list", "--objects", "--no-object-names", *TOLERANT)
    filters = (f"--filter=blob:limit={limit + 1}", "--filter=object:type=blob", "--filter-provided-objects")
    ids = repository.lines(*listing, *filters, "--stdin", input=revisions)
    first = next(ids, None)
    if first is None:
        return
    with open_objects(repository) as objects:
        for id in chain([first], ids):
            type, content = objects.read(id) or (None, b"")
            if type == "blob":
                yield id, content
