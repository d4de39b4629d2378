"""Adding git objects to the remote's chains: the heart of a push, and of a repair."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from packchain.chains.state.transaction import Transaction
from packchain.formats.manifest import Segment
from packchain.formats.state import Ref
from packchain.git.history import NewCommits
from packchain.git.repository import Tip

from .haves import Outgoing, RemoteHaves
from .manifest import ManifestWriter
from .segment import store_segment


class Appended(NamedTuple):
    """What `append` has stored. No ref points to it until the transaction commits."""

    refs: dict[str, Ref]
    """For each tip, by its id, the value that a ref to it must have."""
    segments: Sequence[Segment] = ()
    """The new segment, if there is one."""
    page: Sequence[Segment] = ()
    """The newest segments of the chain that was added to."""


def append(
    transaction: Transaction,
    haves: RemoteHaves,
    tips: Sequence[Tip],
    outgoing: Outgoing,
    approve: Callable[[int], None] | None = None,
    uploaded: Sequence[Segment] = (),
) -> Appended:
    """Give each tip a chain that holds it. The new tips share one new segment and one new manifest.

    `approve` is shown the pack's size before the upload, and may raise.
    `uploaded` is what an earlier try of this transaction stored. It is used again if it is just what is new now.
    """
    writer = ManifestWriter(transaction)

    def trimmed_chains(ids: Collection[str]) -> dict[str, str]:
        return writer.trim(haves.chains_holding(ids), haves.retains_no_garbage)

    new_commits = outgoing.new_commits
    new_ids = {tip.id for tip in new_commits.tips}
    chains = trimmed_chains({tip.id for tip in tips} - new_ids)
    if not new_ids:
        return Appended(_refs(tips, chains))

    parents = list(trimmed_chains(new_commits.prerequisites).values())
    writer.prefetch(parents)
    segments = [segment for segment in uploaded if _holds_just(segment, new_commits)]
    if not segments:
        segments = store_segment(transaction, haves.repository, new_commits, outgoing.absent_prerequisites, approve)
    new_chain = writer.stack(segments, parents)
    chains |= dict.fromkeys(new_ids, new_chain)
    (newest_page,) = writer.manifests([new_chain])
    return Appended(_refs(tips, chains), segments, newest_page.segments)


def _holds_just(segment: Segment, new_commits: NewCommits) -> bool:
    return set(segment.tips) == set(new_commits.frontier) and set(segment.prerequisites) == new_commits.prerequisites


def _refs(tips: Sequence[Tip], chains: dict[str, str]) -> dict[str, Ref]:
    refs = {}
    for tip in tips:
        peeled = tip.target if tip.type == "tag" else None
        refs[tip.id] = Ref(tip.id, chains[tip.id], peeled)
    return refs
