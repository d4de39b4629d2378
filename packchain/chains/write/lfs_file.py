"""Storing an LFS file."""

import hashlib
import os

from packchain.chains.state.transaction import Transaction
from packchain.errors import InvalidInput
from packchain.formats.lfs import LfsEntry, LfsFile, encode_lfs_file
from packchain.formats.outline import Chunk
from packchain.git.repository import Repository
from packchain.text import printable

from .segment import LARGEST_CHUNK_BYTES

_LARGEST_TAIL = 64 << 10


def store_file(transaction: Transaction, oid: str, path: str) -> LfsEntry:
    checksum = hashlib.sha256()
    chunks, tail = [], b""
    with open(path, "rb") as source:
        progress = transaction.session.count("Uploading", os.fstat(source.fileno()).st_size)
        while piece := source.read(LARGEST_CHUNK_BYTES):
            checksum.update(piece)
            if len(piece) <= _LARGEST_TAIL:
                tail = piece
            else:
                chunks.append(Chunk(transaction.put("chunk", piece), len(piece)))
            progress.add(len(piece))
    if checksum.hexdigest() != oid:
        raise InvalidInput(f"{printable(path)} does not hold the LFS file {oid}; run `git lfs fsck`")
    progress.finish()
    file = LfsFile(oid, tuple(chunks), tail)
    return LfsEntry(
        transaction.put("lfs-file", *encode_lfs_file(file)), file.size, int(transaction.session.world.now())
    )


def store_from_clone(transaction: Transaction, repository: Repository, oid: str) -> LfsEntry | None:
    path = repository.lfs_path(oid)
    return store_file(transaction, oid, path) if os.path.isfile(path) else None
