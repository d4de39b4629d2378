"""What is asked of a push, and what it answers. Both engines use these."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from packchain.chains.state.session import Snapshot
from packchain.git.repository import Tip

Refusals = dict[str, str]
"""The reason for each refused ref, in the words that git shows."""


class Refspec(NamedTuple):
    """One ref to push, as git names it."""

    source: str
    """Any local revision. It is empty for a deletion."""
    ref: str
    force: bool = False
    lease: str | None = None
    """As in `Update`."""


class Update(NamedTuple):
    """One ref to push, with its source resolved to an object."""

    ref: str
    tip: Tip | None
    """The ref's new value. It is None for a deletion."""
    force: bool = False
    lease: str | None = None
    """From `--force-with-lease`: the id that the ref must still have, or "" if it must not exist."""

    @property
    def new_id(self) -> str | None:
        return self.tip.id if self.tip else None


class PushOptions(NamedTuple):
    """How a push is to be made."""

    atomic: bool = False
    dry_run: bool = False
    notes: Sequence[str] = ()
    """The values of `git push --push-option`, which go in the log."""
    keeps_lfs_files: bool = False
    """Whether the LFS files that the commits point to belong on this remote, and not on a server elsewhere."""
    is_relayed: bool = False
    """Whether the repository holds only what a client has sent, as in the gateway, and is not the pusher's clone."""


class PushResult(NamedTuple):
    """What became of each ref of a push."""

    pushed: Mapping[str, str | None]
    """The new id of each accepted ref, or None if it was deleted. These changes are durable."""
    refused: Refusals
    snapshot: Snapshot
    """The newest that the push has seen of the remote."""
    is_compaction_due: bool = False
    """Whether the remote is due for compaction."""
    warnings: Sequence[str] = ()
    """What the pusher should be told, though the push went through."""


def result_of(updates: Sequence[Update], refused: Refusals, snapshot: Snapshot) -> PushResult:
    pushed = {update.ref: update.new_id for update in updates if update.ref not in refused}
    return PushResult(pushed, refused, snapshot)
