"""Storing an LFS file."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

from packchain.chains.state.transaction import Transaction
from packchain.errors import ObjectDamaged, wrong_lfs_content
from packchain.formats.lfs import LfsEntry, LfsFile, decode_lfs_file, encode_lfs_file
from packchain.formats.segment_header import Chunk
from packchain.git.repository import Repository
from packchain.text import printable

from .segment import LARGEST_CHUNK_BYTES

# A last piece of up to this size is kept in the file's record, so a small file is one stored object.
_LARGEST_TAIL = 64 << 10


def store_file(transaction: Transaction, oid: str, path: str) -> LfsEntry:
    """Store a local file, and return its entry for the LFS index. Its content must match the LFS id."""
    with open(path, "rb") as source:
        size = os.fstat(source.fileno()).st_size
        entry = _store(transaction, oid, size, iter(lambda: source.read(LARGEST_CHUNK_BYTES), b""))
    if entry is None:
        raise wrong_lfs_content(printable(path), oid)
    return entry


def store_from_clone(transaction: Transaction, repository: Repository, oid: str) -> LfsEntry | None:
    """Store a file from the repository's own LFS folder. Returns None if it is not there."""
    path = repository.lfs_path(oid)
    return store_file(transaction, oid, path) if os.path.isfile(path) else None


def store_again(transaction: Transaction, oid: str, marker: LfsEntry | None) -> LfsEntry | None:
    """Copy a pruned file out of the garbage, if all of it is still there."""
    if marker and marker.was:
        with suppress(ObjectDamaged):
            return copy_stored_file(transaction, oid, marker.was)
    return None


def copy_stored_file(transaction: Transaction, oid: str, record: str) -> LfsEntry:
    """Store again the file whose record has that content id, in the present epoch and under the present key."""
    records = transaction.session.records
    file = records.get(record, decode_lfs_file)
    entry = _store(transaction, oid, file.size, chain(records.stream_chunks(file.chunks), [file.tail]))
    if entry is None:
        raise ObjectDamaged(record, f"does not hold the LFS file {oid}")
    return entry


def _store(transaction: Transaction, oid: str, size: int, pieces: Iterable[bytes]) -> LfsEntry | None:
    """Write the chunks and the record of a file. Returns None if the content does not match the LFS id."""
    checksum = hashlib.sha256()
    chunks = []
    tail = b""
    progress = transaction.session.count("Uploading", size if size > LARGEST_CHUNK_BYTES else 0)
    for piece in pieces:
        checksum.update(piece)
        if len(piece) <= _LARGEST_TAIL:
            tail += piece
        else:
            chunks.append(Chunk(transaction.put("chunk", piece), len(piece)))
        progress.add(len(piece))
    if checksum.hexdigest() != oid:
        return None
    progress.finish()
    file = LfsFile(oid, tuple(chunks), tail)
    record = transaction.put("lfs-file", *encode_lfs_file(file))
    return LfsEntry(record, file.size, int(transaction.session.world.now()))
