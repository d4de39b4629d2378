"""Giving git objects a place in the remote's chains: the heart of a push, and of a repair."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from packchain.chains.state.transaction import Transaction
from packchain.formats.manifest import Segment
from packchain.formats.state import Ref
from packchain.git.repository import Tip

from .manifest import Stacker
from .remote_has import Holdings, Outgoing
from .segment import store_segment


class Appended(NamedTuple):
    refs: dict[str, Ref]
    """By the id of each tip."""
    segments: Sequence[Segment] = ()
    page: Sequence[Segment] = ()
    """The newest segments of the chain that was added to."""


def append(
    transaction: Transaction,
    holdings: Holdings,
    tips: Sequence[Tip],
    outgoing: Outgoing,
    approve: Callable[[int], None] | None = None,
    uploaded: Sequence[Segment] = (),
) -> Appended:
    """New tips share one segment and one manifest; the others take the chain that holds them.

    `uploaded` is what an earlier try of this transaction stored. It is used again if it is what is new now.
    """
    novelty = outgoing.novelty
    new = {tip.id for tip in novelty.tips}
    stacker = Stacker(transaction)
    chains = stacker.narrow(holdings.holding({tip.id for tip in tips} - new), holdings.is_snug)
    segments: Sequence[Segment] = ()
    page: Sequence[Segment] = ()
    if new:
        parents = list(stacker.narrow(holdings.holding(novelty.needs), holdings.is_snug).values())
        stacker.read_ahead(parents)
        segments = [
            item for item in uploaded if (set(item.tips), set(item.needs)) == (set(novelty.frontier), novelty.needs)
        ]
        segments = segments or store_segment(transaction, holdings.repository, novelty, outgoing.absent, approve)
        chain = stacker.stack(segments, parents)
        chains |= dict.fromkeys(new, chain)
        page = stacker.manifests([chain])[0].segments
    refs = {tip.id: Ref(tip.id, chains[tip.id], tip.target if tip.type == "tag" else None) for tip in tips}
    return Appended(refs, segments, page)
