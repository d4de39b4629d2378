"""When compaction pays, and how much of a chain it merges. Both are judged without downloading a pack."""

import hashlib
from collections.abc import Iterable, Sequence
from itertools import permutations
from typing import TYPE_CHECKING

from packchain.chains.read.catalog import look_up, oldest_first
from packchain.formats.manifest import Segment
from packchain.formats.state import Ref, State

if TYPE_CHECKING:
    from packchain.chains.read.chain_stats import ChainStats

# A chain is due once it has this many segments, or this many bytes that compaction would merge.
DUE_SEGMENTS = 20
DUE_BYTES = 100 << 20
# A clone makes a request for each chain and each segment. Below this size, that costs more than the bytes do.
SMALL_BYTES = 128 << 10
DUE_SMALL_READS = 24
# Compaction never leaves this many chains.
_CROWDED_CHAINS = 128
# Finding out what is dead takes a download, so at least this much, and this share of all, must be in doubt.
DOUBTFUL_BYTES = 16 << 10
_DOUBTFUL_SHARE = 0.1
# The search for a second copy of history compares this many segments, by this many tips of each.
_COMPARED_ROOTS = 4
_COMPARED_TIPS = 8


def merge_start(sizes: Sequence[int]) -> int:
    """The position of the first segment to merge, for sizes given oldest first.

    Each segment before it is at least twice the size of all that follow. So a chain's length is logarithmic in its
    bytes, and a byte is rewritten only when its segment grows by half.
    """
    newer_bytes = sum(sizes)
    for position, size in enumerate(sizes):
        newer_bytes -= size
        if size < 2 * newer_bytes:
            return position
    return len(sizes)


def is_due(count: int, sizes: Sequence[int], *, has_base: bool = True) -> bool:
    """Whether a chain of `count` segments is due. `sizes` are given oldest first, and may start at its base.

    Only the bytes above the base that compaction would merge count. Otherwise a large chain would stay due for ever.
    """
    first_counted = max(merge_start(sizes), 1 if has_base else 0)
    return count >= DUE_SEGMENTS or sum(sizes[first_counted:]) >= DUE_BYTES


def is_chain_due(stats: "ChainStats", chain: str) -> bool:
    totals = stats.totals(chain)
    if totals.segments >= DUE_SEGMENTS:
        return True
    if totals.bytes < DUE_BYTES:
        return False
    return is_due(totals.segments, [segment.size for segment in stats.segments(chain)])


def looks_due(segments: Iterable[Segment]) -> bool:
    """Whether a chain seems due, judged by the part of it that a push or a fetch happens to have read."""
    known = oldest_first(segments)
    if not known:
        return False
    length = max(len(known), known[-1].generation)
    return is_due(length, [segment.size for segment in known], has_base=known[0].generation <= 1)


def looks_crowded(state: State) -> bool:
    """Whether the remote has so many chains that it is due, however short each is."""
    return len(state.refs) >= _CROWDED_CHAINS and len(state.chains()) >= _CROWDED_CHAINS


def is_remote_due(stats: "ChainStats", state: State) -> bool:
    """Whether a chain is due, a clone makes many small reads, or much of what is stored may be dead."""
    chains = state.chains()
    if not chains or state.compacted_digest == digest(state.refs.values()):
        return False
    if any(is_chain_due(stats, chain) for chain in chains):
        return True
    segment_sizes = [segment.size for segment in stats.all_segments]
    reads = [*stats.bytes_beyond(chains[0], chains), *segment_sizes]
    small_reads = [size for size in reads if size < SMALL_BYTES]
    if len(small_reads) >= DUE_SMALL_READS:
        return True
    doubtful_bytes = sum(segment.size for segment in doubtful_segments(stats, stats.all_segments, state))
    return doubtful_bytes >= max(DOUBTFUL_BYTES, _DOUBTFUL_SHARE * sum(segment_sizes))


def doubtful_segments(stats: "ChainStats", segments: Sequence[Segment], state: State) -> set[Segment]:
    """Those of the segments, given oldest first, that may hold what no ref reaches, or a second copy of history."""
    live = {id for ref in state.refs.values() for id in (ref.id, ref.target)}
    doubtful = set()
    for segment in reversed(segments):
        if live.issuperset(segment.tips):
            live.update(set(segment.prerequisites).difference(segment.borrows))
        else:
            doubtful.add(segment)
    roots = [segment for segment in segments if not segment.prerequisites]
    largest_roots = sorted(roots, key=lambda segment: segment.size)[-_COMPARED_ROOTS:]
    for one, other in permutations(largest_roots, 2):
        tips_in_other = look_up(stats.records, [other], set(one.tips[:_COMPARED_TIPS]))[other]
        if tips_in_other:
            doubtful.update((one, other))
    return doubtful


def digest(refs: Iterable[Ref]) -> str:
    """A short hash of the refs' ids and chains. It tells whether anything has changed since the last compaction."""
    return hashlib.sha256(" ".join(sorted({ref.id + ref.chain for ref in refs})).encode()).hexdigest()[:16]
