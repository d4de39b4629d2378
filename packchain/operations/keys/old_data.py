"""Counting what is still stored under data keys that a removed member has had."""

from packchain.chains.read.catalog import Catalog
from packchain.chains.state.lfs_index import all_entries
from packchain.chains.state.session import Session, Snapshot
from packchain.formats.lfs import decode_lfs_file
from packchain.formats.segment_header import decode_segment_header
from packchain.formats.state import State
from packchain.reports import Amount, amount


def data_under_old_keys(session: Session) -> Amount | None:
    """The stored objects that are not under the newest data key, garbage included. None if the store cannot list."""
    keyring = session.store.keys.for_writing()
    if len(keyring.keys) == 1:
        return amount([])

    def count(snapshot: Snapshot) -> Amount | None:
        sizes = session.store.sizes()
        if sizes is None:
            return None
        owners = _owners_of_parts(session, snapshot.state)
        key_ids = session.store.key_ids_of(sorted({owners.get(id, id) for id in sizes}))
        newest = session.store.keys.for_writing().newest.short_id
        return amount(size for id, size in sizes.items() if key_ids.get(owners.get(id, id), newest) != newest)

    return session.reading(count)


def _owners_of_parts(session: Session, state: State) -> dict[str, str]:
    """For each live chunk and index shard, the object that lists it.

    Both were committed together, and so are under one key. That spares reading the bulk of the remote.
    """
    records = session.records
    owners: dict[str, str] = {}
    segments = [segment.id for segment in Catalog(records, state.chains()).read_all()]
    for id, header in zip(segments, records.stream(segments, decode_segment_header), strict=True):
        owners |= dict.fromkeys(header.parts(), id)
    files = [entry.file for _, entry in all_entries(records, state.lfs) if entry.file]
    for id, file in zip(files, records.stream(files, decode_lfs_file), strict=True):
        owners |= {chunk.id: id for chunk in file.chunks}
    return owners
