"""Telling the commits and trees of small packs from their files, without resolving a delta."""

from collections.abc import Collection, Sequence

from packchain.errors import ObjectDamaged
from packchain.formats.fields import Malformed
from packchain.formats.manifest import Segment
from packchain.formats.pack_entry import LONGEST_HEADER, TYPE_NAMES, parse_header
from packchain.formats.segment_header import SegmentHeader, Span
from packchain.git.repository import Repository

Entries = dict[str, Span]


def of_types(
    repository: Repository,
    segments: Sequence[Segment],
    headers: Sequence[SegmentHeader],
    entries: Sequence[Entries],
    types: Collection[str],
) -> list[Entries]:
    """The repository must hold all objects of these types that the packs build on.

    A delta has its base's type, so one whose base is neither there nor among the entries is of another.
    """
    found: dict[str, str] = {}
    deltas: dict[str, list[str]] = {}
    for segment, header, spans in zip(segments, headers, entries, strict=True):
        sections = list(header.section_spans())
        for id, (start, _) in spans.items():
            if sections:
                found[id] = next(section.type for section, (_, stop) in sections if start < stop)
                continue
            try:
                entry_header = parse_header(header.pack[start : start + LONGEST_HEADER], len(id))
            except Malformed as problem:
                raise ObjectDamaged(segment.id, str(problem)) from None
            if entry_header.base is None:
                found[id] = TYPE_NAMES[entry_header.type]
            else:
                deltas.setdefault(str(entry_header.base), []).append(id)
    found = repository.types_of(deltas.keys() - found.keys()) | found
    waiting = list(found)
    while waiting:
        base = waiting.pop()
        waiting += (built := deltas.pop(base, []))
        found |= dict.fromkeys(built, found[base])
    wanted = {*types, "tag"}
    return [{id: span for id, span in spans.items() if found.get(id) in wanted} for spans in entries]
