"""What git asks of a fetch, and what it is told."""

from collections.abc import Sequence, Set
from typing import NamedTuple

from packchain.errors import RefNotFound

UNLIMITED_DEPTH = 0x7FFFFFFF


class Want(NamedTuple):
    id: str
    ref: str
    """The id again, where git asks for an object by id."""


class FetchRequest(NamedTuple):
    wants: Sequence[Want] = ()
    depth: int = 0
    deepen: bool = False
    """`depth` counts from the present boundary, not from the tips."""
    since: str | None = None
    exclude: Sequence[str] = ()
    filter: str | None = None
    promisor: bool = False
    cloning: bool = False
    refetch: bool = False
    follow_tags: bool = False
    check_connectivity: bool = False

    @property
    def cuts_history(self) -> bool:
        return bool(self.depth or self.since or self.exclude)

    @property
    def unshallow(self) -> bool:
        return self.depth >= UNLIMITED_DEPTH


class Delivery(NamedTuple):
    cut: Set[str] = frozenset()
    """Commits that join the shallow boundary."""
    uncut: Set[str] = frozenset()
    """Commits that leave it."""
    connected: bool = False


class FetchResult(NamedTuple):
    keep_files: list[str]
    """They shield the new packs until refs point into them; the caller removes them then."""
    connected: bool
    """Whether the wants are proved connected, and are all in the first keep file's pack."""
    due: bool
    """Whether a chain that was read is due for compaction."""


class NotOnRemote(RefNotFound):
    def __init__(self, id: str) -> None:
        super().__init__(
            f"the remote has no object {id}: it was never pushed, or its ref was deleted or forced and gc has "
            "removed it since; get it from a clone that has it"
        )
