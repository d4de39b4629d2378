"""When compacting a chain pays, and how much of it to merge. It is judged without a download."""

import hashlib
from collections.abc import Iterable, Sequence
from itertools import permutations
from typing import TYPE_CHECKING

from packchain.chains.read.catalog import look_up, oldest_first
from packchain.formats.manifest import Segment
from packchain.formats.state import Ref, State

if TYPE_CHECKING:
    from packchain.chains.read.chain_stats import ChainStats

DUE_SEGMENTS = 20
DUE_BYTES = 100 << 20
# A clone makes a request for each chain and each segment. Below this size, that costs more than the bytes do.
SMALL_BYTES = 128 << 10
DUE_SMALL_READS = 24
# More than a compaction ever leaves.
_CROWDED_CHAINS = 128
# Finding out what is dead takes a download, so at least this much must be in doubt.
DOUBTFUL_BYTES = 16 << 10
_DOUBTFUL_SHARE = 0.1
_COMPARED_ROOTS, _COMPARED_TIPS = 4, 8


def merge_start(sizes: Sequence[int]) -> int:
    """Where merging begins, for sizes given oldest first. Each segment before is twice all that follows it.

    So a chain is logarithmic in its bytes, and a byte is rewritten only when its segment grows by half.
    """
    above = sum(sizes)
    for position, size in enumerate(sizes):
        above -= size
        if size < 2 * above:
            return position
    return len(sizes)


def is_due(count: int, sizes: Sequence[int], *, has_base: bool = True) -> bool:
    """Bytes count if they are above the base and compaction would merge them; else it stayed due for ever."""
    return count >= DUE_SEGMENTS or sum(sizes[max(merge_start(sizes), 1 if has_base else 0) :]) >= DUE_BYTES


def is_chain_due(stats: "ChainStats", chain: str) -> bool:
    totals = stats.totals(chain)
    heavy = totals.segments < DUE_SEGMENTS and totals.bytes >= DUE_BYTES
    return is_due(totals.segments, [segment.size for segment in stats.segments(chain)] if heavy else [])


def looks_due(segments: Iterable[Segment]) -> bool:
    """From the part of one chain that a push or a fetch happens to have read. Its base may be out of sight."""
    if not (known := oldest_first(segments)):
        return False
    length = max(len(known), known[-1].generation)
    return is_due(length, [segment.size for segment in known], has_base=known[0].generation <= 1)


def looks_crowded(state: State) -> bool:
    return len(state.refs) >= _CROWDED_CHAINS and len(state.chains()) >= _CROWDED_CHAINS


def is_remote_due(stats: "ChainStats", state: State) -> bool:
    chains = state.chains()
    if not chains or state.compacted_digest == digest(state.refs.values()):
        return False
    if any(is_chain_due(stats, chain) for chain in chains):
        return True
    segments = stats.all_segments
    sizes = (*stats.bytes_beyond(chains[0], chains), *(segment.size for segment in segments))
    doubtful = sum(segment.size for segment in doubtful_segments(stats, segments, state))
    return sum(size < SMALL_BYTES for size in sizes) >= DUE_SMALL_READS or doubtful >= max(
        DOUBTFUL_BYTES, _DOUBTFUL_SHARE * sum(segment.size for segment in segments)
    )


def doubtful_segments(stats: "ChainStats", segments: Sequence[Segment], state: State) -> set[Segment]:
    """Of those given oldest first, the ones that may hold what no ref reaches, or a second copy of history."""
    wanted = {id for ref in state.refs.values() for id in (ref.id, ref.target)}
    doubtful = set()
    for segment in reversed(segments):
        if wanted.issuperset(segment.tips):
            wanted.update(set(segment.prerequisites).difference(segment.borrows))
        else:
            doubtful.add(segment)
    roots = sorted((segment for segment in segments if not segment.prerequisites), key=lambda segment: segment.size)
    for one, other in permutations(roots[-_COMPARED_ROOTS:], 2):
        if look_up(stats.records, [other], set(one.tips[:_COMPARED_TIPS]))[other]:
            doubtful.update((one, other))
    return doubtful


def digest(refs: Iterable[Ref]) -> str:
    return hashlib.sha256(" ".join(sorted({ref.id + ref.chain for ref in refs})).encode()).hexdigest()[:16]
