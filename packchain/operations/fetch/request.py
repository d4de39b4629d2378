"""What git asks of a fetch, and what it is told."""

from collections.abc import Sequence, Set
from typing import NamedTuple

from packchain.errors import RefNotFound

# The depth that git sends for `--unshallow`.
UNLIMITED_DEPTH = 0x7FFFFFFF


class Want(NamedTuple):
    """An object that git asks for."""

    id: str
    ref: str
    """The ref that git saw it under, or the id again where git asks for an object by id."""


class FetchRequest(NamedTuple):
    """The wants of one fetch, and the options that git has set for it."""

    wants: Sequence[Want] = ()
    depth: int = 0
    """The value of `--depth` or `--deepen`, or 0 for none."""
    deepen: bool = False
    """Whether `depth` counts from the present shallow commits, and not from the tips."""
    since: str | None = None
    """The date of `--shallow-since`, as it was typed."""
    exclude: Sequence[str] = ()
    """The ref names of `--shallow-exclude`, as they were typed."""
    filter: str | None = None
    promisor: bool = False
    """Whether the new packs are to be marked as promisor packs, which may refer to objects that are absent."""
    cloning: bool = False
    refetch: bool = False
    """Whether to send objects even if the repository has them."""
    follow_tags: bool = False
    """Whether to send the tag objects that point into what was fetched."""
    check_connectivity: bool = False
    """Whether git will skip its connectivity check if the fetch makes it instead."""

    @property
    def cuts_history(self) -> bool:
        """Whether the fetch sets where the repository's history ends."""
        return bool(self.depth or self.since or self.exclude)

    @property
    def unshallow(self) -> bool:
        return self.depth >= UNLIMITED_DEPTH


class Received(NamedTuple):
    """What a way to fetch reports once its packs are in the quarantine."""

    shallow: Set[str] = frozenset()
    """The commits that become shallow."""
    unshallow: Set[str] = frozenset()
    """The shallow commits whose parents have arrived."""
    connected: bool = False
    """Whether all that the wants reach is proved to be there."""


class FetchResult(NamedTuple):
    """What the caller must know once the objects are in the repository."""

    keep_files: list[str]
    """The `.keep` files that shield the new packs from a repack. The caller removes them once refs are updated."""
    connected: bool
    """Whether the wants are proved connected, and are all in the first keep file's pack."""
    is_compaction_due: bool
    """Whether a chain that was read is due for compaction."""


class NotOnRemote(RefNotFound):
    """A wanted object is in none of the chains that were searched."""

    def __init__(self, id: str) -> None:
        super().__init__(
            f"the remote has no object {id}: it was never pushed, or its ref was deleted or forced and gc has "
            "removed it since; get it from a clone that has it"
        )
