"""Whether one ref's commit descends from another's, told without a clone."""

from collections.abc import Collection
from contextlib import suppress

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.commit_walk import walk
from packchain.chains.read.object_reader import ObjectReader
from packchain.chains.state.records import Records
from packchain.errors import RemoteDamaged
from packchain.formats.log import LogRecord
from packchain.formats.manifest import decode_manifest
from packchain.formats.names import TAGS
from packchain.formats.state import Ref


def descends_from(records: Records, new: Ref, old: Ref) -> bool:
    reader = ObjectReader(records, Catalog(records, [new.chain]), len(new.id))
    met: set[str] = set()

    def stop_once_met(level: Collection[str]) -> set[str]:
        met.update({old.id}.intersection(level))
        return set(level) if met else set()

    if reader.type_of(reader.entry(new.id)) == "commit":
        walk(reader.commit, [new.id], stop_once_met)
    return bool(met)


def forced_refs(records: Records, entry: LogRecord) -> tuple[str, ...]:
    """Release 1.0.0 did not record them, so for its pushes the commits must tell, while they are stored."""
    if entry.forced is not None or entry.action != "push":
        return entry.forced or ()
    forced = []
    for name, (old, new) in entry.changes.items():
        with suppress(RemoteDamaged):
            if old and new and old.id != new.id and (name.startswith(TAGS) or not _grew_from(records, new, old)):
                forced.append(name)
    return tuple(forced)


def _grew_from(records: Records, new: Ref, old: Ref) -> bool:
    top = records.get(new.chain, decode_manifest).segments[:1]
    return any(segment.tips == (new.id,) and old.id in segment.prerequisites for segment in top) or descends_from(
        records, new, old
    )
