"""When compacting a chain pays, and how much of it to merge. Pure functions of the segments' sizes."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from packchain.chains.read.catalog import oldest_first
from packchain.formats.manifest import Segment

if TYPE_CHECKING:
    from packchain.chains.read.census import Census

DUE_SEGMENTS = 20
DUE_BYTES = 100 << 20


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


def is_chain_due(census: "Census", chain: str) -> bool:
    totals = census.totals(chain)
    heavy = totals.segments < DUE_SEGMENTS and totals.bytes >= DUE_BYTES
    return is_due(totals.segments, [segment.size for segment in census.segments(chain)] if heavy else [])


def looks_due(segments: Iterable[Segment]) -> bool:
    """From the part of one chain that a push or a fetch happens to have read. Its base may be out of sight."""
    if not (known := oldest_first(segments)):
        return False
    length = max(len(known), known[-1].generation)
    return is_due(length, [segment.size for segment in known], has_base=known[0].generation <= 1)
