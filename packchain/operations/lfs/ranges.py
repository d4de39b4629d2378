"""Reading a part of an LFS file, as a download that is resumed asks for."""

from collections.abc import Iterable, Iterator
from itertools import chain

from packchain.chains.state.lfs_index import find_entries
from packchain.chains.state.records import Records
from packchain.errors import lfs_file_missing
from packchain.formats.lfs import decode_lfs_file
from packchain.formats.state import State


def read_range(records: Records, state: State, oid: str, start: int, stop: int) -> Iterator[bytes]:
    """The bytes from `start` up to `stop`. Only the chunks that hold them are read, each checked against its id."""
    entry = find_entries(records, state.lfs, [oid]).get(oid)
    if entry is None or entry.file is None:
        raise lfs_file_missing(oid)
    file = records.get(entry.file, decode_lfs_file)

    needed = []
    skipped = 0
    offset = 0
    for chunk in file.chunks:
        if offset + chunk.size <= start:
            skipped += chunk.size
        elif offset < stop:
            needed.append(chunk)
        offset += chunk.size
    return slice_pieces(chain(records.stream_chunks(needed), [file.tail]), start - skipped, stop - skipped)


def slice_pieces(pieces: Iterable[bytes], start: int, stop: int) -> Iterator[bytes]:
    """The bytes from `start` up to `stop` of what the pieces hold together."""
    offset = 0
    for piece in pieces:
        yield piece[max(start - offset, 0) : stop - offset]
        offset += len(piece)
        if offset >= stop:
            return
