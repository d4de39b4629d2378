"""Reading an LFS file, and finding the pointers to such files."""

import hashlib
from collections.abc import Iterable, Iterator

from packchain.chains.state.lfs_index import find_entries
from packchain.chains.state.records import Records
from packchain.errors import ObjectDamaged, lfs_file_missing
from packchain.formats.lfs import MAX_POINTER_BYTES, LfsFile, decode_lfs_file, pointed_to
from packchain.formats.state import State
from packchain.git.local_objects import small_blobs
from packchain.git.repository import Repository


def download(records: Records, state: State, oid: str) -> tuple[int, Iterator[bytes]]:
    """Download an LFS file. Returns its size, and its content in pieces, checked against its id at the end."""
    entry = find_entries(records, state.lfs, [oid]).get(oid)
    if entry is None or entry.file is None:
        raise lfs_file_missing(oid)
    file = records.get(entry.file, decode_lfs_file)
    return file.size, read_file(records, entry.file, file._replace(oid=oid))


def read_file(records: Records, id: str, file: LfsFile) -> Iterator[bytes]:
    """The content of the stored record `id` in pieces, checked against the file's LFS id before the last."""
    checksum = hashlib.sha256()
    for piece in records.stream_chunks(file.chunks):
        checksum.update(piece)
        yield piece
    checksum.update(file.tail)
    if checksum.hexdigest() != file.oid:
        raise ObjectDamaged(id, f"does not hold the LFS file {file.oid}")
    yield file.tail


def pointers_in(repository: Repository, revisions: Iterable[str]) -> set[str]:
    """The LFS ids of the pointers that the revisions reach.

    With excluded revisions, the answer may also name pointers that those reach. It never lacks one that they do not.
    """
    oids = (pointed_to(blob) for _, blob in small_blobs(repository, revisions, MAX_POINTER_BYTES))
    return {oid for oid in oids if oid}
