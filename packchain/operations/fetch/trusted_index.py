"""Installing a stored pack with its stored index, so that git need not compute one."""

import os
from collections.abc import Iterable

from packchain.chains.read.unpack import counted, pack_pieces
from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged
from packchain.formats.manifest import Segment
from packchain.formats.segment_header import decode_segment_header
from packchain.git.incoming import pack_prefix
from packchain.git.repository import Repository


def install_with_index(session: Session, repository: Repository, segment: Segment) -> None:
    """Write a segment that has no prerequisites into the repository, as a pack and its index.

    No git id is checked, only the SHA-256 names of the stored objects.
    """
    header = session.records.get(segment.id, decode_segment_header)
    pieces = pack_pieces(session.records, header)
    entries = session.records.whole_index(header)
    # Imported here, while both downloads run.
    from dulwich.pack import write_pack_index_v2

    progress = session.count("Downloading", header.pack_size)
    prefix = pack_prefix(repository)
    checksum = _write_pack(prefix, counted(pieces, progress), repository.layout.id_bytes)
    progress.finish()
    name = f"{prefix}-{checksum.hex()}"
    os.rename(prefix, name + ".pack")
    with open(name + ".idx", "xb", opener=_create_read_only) as index:
        try:
            write_pack_index_v2(index, entries, checksum)
        except (TypeError, ValueError):
            raise ObjectDamaged(segment.id, "has an index that does not fit its pack") from None
        index.flush()
        os.fsync(index.fileno())


def _write_pack(path: str, pieces: Iterable[bytes], checksum_bytes: int) -> bytes:
    """Write a pack durably, and return the checksum that it ends with."""
    tail = b""
    with open(path, "xb", opener=_create_read_only) as pack:
        for piece in pieces:
            pack.write(piece)
            tail = (tail + piece[-checksum_bytes:])[-checksum_bytes:]
        pack.flush()
        os.fsync(pack.fileno())
    return tail


def _create_read_only(path: str, flags: int) -> int:
    return os.open(path, flags, 0o444)
