"""Installing a stored pack with its stored index, so that git need not compute one."""

import os

from packchain.chains.read.unpack import counted, pack_pieces
from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged
from packchain.formats.manifest import Segment
from packchain.formats.segment_header import decode_segment_header
from packchain.git.incoming import pack_prefix
from packchain.git.repository import Repository


def install_base(session: Session, repository: Repository, segment: Segment) -> None:
    """The segment must build on nothing. Only the SHA-256 names of its stored objects are checked."""
    header = session.records.get(segment.id, decode_segment_header)
    pieces, entries = pack_pieces(session.records, header), session.records.whole_index(header)
    # Imported while the downloads run.
    from dulwich.pack import write_pack_index_v2

    checksum_bytes = repository.layout.id_bytes
    progress = session.count("Downloading", header.pack_size)
    unnamed = pack_prefix(repository)
    checksum = b""
    with open(unnamed, "xb", opener=_read_only) as pack:
        for piece in counted(pieces, progress):
            pack.write(piece)
            checksum = (checksum + piece[-checksum_bytes:])[-checksum_bytes:]
        pack.flush()
        os.fsync(pack.fileno())
    progress.finish()
    name = f"{unnamed}-{checksum.hex()}"
    os.rename(unnamed, name + ".pack")
    with open(name + ".idx", "xb", opener=_read_only) as index:
        try:
            write_pack_index_v2(index, entries, checksum)
        except (TypeError, ValueError):
            raise ObjectDamaged(segment.id, "has an index that does not fit its pack") from None
        index.flush()
        os.fsync(index.fileno())


def _read_only(path: str, flags: int) -> int:
    return os.open(path, flags, 0o444)
