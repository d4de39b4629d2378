"""Whether one ref's commit descends from another's, told without a clone."""

from collections.abc import Collection

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.commit_walk import walk
from packchain.chains.read.object_reader import ObjectReader
from packchain.chains.state.records import Records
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
