"""Whether one commit descends from another, found out from the stored chains and without a clone."""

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
    """Whether `old` is in the history of `new`. If it is not, this reads every commit of that history."""
    reader = ObjectReader(records, Catalog(records, [new.chain]), len(new.id))
    if reader.type_of(reader.entry(new.id)) != "commit":
        return False
    is_found = False

    def stop_once_found(level: Collection[str]) -> set[str]:
        nonlocal is_found
        is_found = is_found or old.id in level
        return set(level) if is_found else set()

    walk(reader.commit, [new.id], stop_once_found)
    return is_found


def forced_refs(records: Records, entry: LogRecord) -> tuple[str, ...]:
    """The refs that a push moved by other than a fast-forward.

    Release 1.0.0 did not record those. For its pushes the commits must tell, for as long as they are stored.
    """
    if entry.forced is not None or entry.action != "push":
        return entry.forced or ()
    forced = []
    for name, (old, new) in entry.changes.items():
        if old is None or new is None or old.id == new.id:
            continue
        with suppress(RemoteDamaged):
            if name.startswith(TAGS) or not _is_fast_forward(records, new, old):
                forced.append(name)
    return tuple(forced)


def _is_fast_forward(records: Records, new: Ref, old: Ref) -> bool:
    # Mostly the pushed segment says so itself, and no commit need be read.
    for segment in records.get(new.chain, decode_manifest).segments[:1]:
        if segment.tips == (new.id,) and old.id in segment.prerequisites:
            return True
    return descends_from(records, new, old)
