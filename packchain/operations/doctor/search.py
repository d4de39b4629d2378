"""Searching every object of a packchain store, garbage included, for git objects and LFS files."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged
from packchain.formats.fields import Malformed
from packchain.formats.frame import Frame
from packchain.formats.lfs import decode_lfs_file
from packchain.formats.segment_header import decode_segment_header, decode_shard

from .inventory import read_each


class StoredIds(NamedTuple):
    """The ids that a search of a store has found."""

    git: set[str]
    lfs: set[str]
    checked: int = 0
    """How many stored objects were read."""


def search_store(session: Session, prefixes: Sequence[str]) -> StoredIds:
    """The ids that start with one of the prefixes, in the index of any pack and among the LFS files.

    An object that cannot be read is passed over. It is garbage, which a purge deletes, or damage, which stops one.
    """
    session.records.cache.clear()
    ids = sorted(stored.id for stored in session.store.list_objects())
    found = StoredIds(set(), set(), len(ids))
    damaged: dict[str, ObjectDamaged] = {}
    for _, frame in read_each(session, ids, damaged):
        try:
            found.git.update(starting_with(prefixes, _git_ids(frame)))
            if frame.kind == "lfs-file":
                found.lfs.update(starting_with(prefixes, [decode_lfs_file(frame).oid]))
        except Malformed:
            continue
    return found


def starting_with(prefixes: Sequence[str], ids: Iterable[str]) -> set[str]:
    wanted = tuple(prefixes)
    return {id for id in ids if id.startswith(wanted)}


def _git_ids(frame: Frame) -> list[str]:
    if frame.kind in ("pack", "table"):
        return [entry.id.hex() for entry in decode_segment_header(frame).inline_index]
    if frame.kind == "index":
        return [entry.id.hex() for entry in decode_shard(frame)]
    return []
