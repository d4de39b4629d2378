"""Telling the types of the entries in joinable packs, without resolving a delta."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from packchain.errors import ObjectDamaged
from packchain.formats.fields import Malformed
from packchain.formats.manifest import Segment
from packchain.formats.pack_entry import LONGEST_HEADER, TYPE_NAMES, parse_header
from packchain.formats.segment_header import Entries, SegmentHeader
from packchain.git.repository import Repository


def filter_by_type(
    repository: Repository,
    segments: Sequence[Segment],
    headers: Sequence[SegmentHeader],
    entries: Sequence[Entries],
    types: Collection[str],
) -> list[Entries]:
    """For each segment, those of its entries that are tags or of these types.

    A delta has the type of its base. The repository must hold all objects of these types that the packs build on,
    so a delta whose base is neither there nor among the entries is of another type.
    """
    type_of: dict[str, str] = {}
    deltas_by_base: dict[str, list[str]] = defaultdict(list)
    for segment, header, spans in zip(segments, headers, entries, strict=True):
        for id, (start, _) in spans.items():
            section = header.section_at(start)
            if section:
                type_of[id] = section.type
                continue
            try:
                entry = parse_header(header.pack[start : start + LONGEST_HEADER], len(id))
            except Malformed as problem:
                raise ObjectDamaged(segment.id, str(problem)) from None
            if entry.base is None:
                type_of[id] = TYPE_NAMES[entry.type]
            else:
                deltas_by_base[str(entry.base)].append(id)

    type_of |= repository.types_of(deltas_by_base.keys() - type_of.keys())
    bases = list(type_of)
    while bases:
        base = bases.pop()
        for delta in deltas_by_base.pop(base, ()):
            type_of[delta] = type_of[base]
            bases.append(delta)

    kept_types = {*types, "tag"}
    return [{id: span for id, span in spans.items() if type_of.get(id) in kept_types} for spans in entries]
