"""Giving git objects a place in the remote's chains: the heart of a push, and of a repair."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from packchain.chains.state.transaction import Transaction
from packchain.formats.manifest import Segment
from packchain.formats.state import Ref
from packchain.git.repository import Tip

from .haves import Outgoing, RemoteHaves
from .manifest import ManifestWriter
from .segment import store_segment


class Appended(NamedTuple):
    refs: dict[str, Ref]
    """By the id of each tip."""
    segments: Sequence[Segment] = ()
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
    """New tips share one segment and one manifest; the others take the chain that holds them.

    `uploaded` is what an earlier try of this transaction stored. It is used again if it is what is new now.
    """
    new_commits = outgoing.new_commits
    new = {tip.id for tip in new_commits.tips}
    writer = ManifestWriter(transaction)
    chains = writer.narrow(haves.holding({tip.id for tip in tips} - new), haves.is_snug)
    segments: Sequence[Segment] = ()
    page: Sequence[Segment] = ()
    if new:
        parents = list(writer.narrow(haves.holding(new_commits.prerequisites), haves.is_snug).values())
        writer.read_ahead(parents)
        segments = [
            item
            for item in uploaded
            if (set(item.tips), set(item.prerequisites)) == (set(new_commits.frontier), new_commits.prerequisites)
        ]
        segments = segments or store_segment(transaction, haves.repository, new_commits, outgoing.absent, approve)
        chain = writer.stack(segments, parents)
        chains |= dict.fromkeys(new, chain)
        page = writer.manifests([chain])[0].segments
    refs = {tip.id: Ref(tip.id, chains[tip.id], tip.target if tip.type == "tag" else None) for tip in tips}
    return Appended(refs, segments, page)
