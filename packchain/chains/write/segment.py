"""Storing a pack as a segment, in bounded memory."""

import hashlib
import heapq
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from itertools import accumulate, chain, islice, zip_longest

from packchain.chains.state.transaction import Transaction
from packchain.formats.index import encode_index, encode_records, id_in
from packchain.formats.manifest import Segment
from packchain.formats.outline import (
    JOINABLE_OBJECTS,
    PACK_HEADER_BYTES,
    SMALL_PACK_BYTES,
    Chunk,
    Shard,
    encode_table,
    pack_header,
)
from packchain.git.config import is_true
from packchain.git.history import Novelty
from packchain.git.pack_index import read_index
from packchain.git.repository import Repository
from packchain.git.thin_pack import Packing, Section, check_ids, make_pack

SNAPSHOT_CHUNK_BYTES = 128 << 10
HISTORY_CHUNK_BYTES = 512 << 10
LARGEST_CHUNK_BYTES = 2 << 20
SHARD_ENTRIES = 2048
FRONT_ENTRIES = 8192
_LARGEST_SHARD_ENTRIES = 65536
_EARLY_CHUNKS = 16


def store_segment(
    transaction: Transaction,
    repository: Repository,
    novelty: Novelty,
    absent: Collection[str] = (),
    approve: Callable[[int], None] | None = None,
    *,
    trust_ids: bool = False,
) -> list[Segment]:
    """Pack and upload what is new: one segment, or none. `approve` sees the pack's size first, and may raise.

    `trust_ids` is for a caller that reads the segment back and has git check it.
    """
    if not novelty.tips:
        return []
    with make_pack(repository, novelty, JOINABLE_OBJECTS, absent) as packing:
        transaction.create_remote()  # While git packs.
        pack = _Pack(repository, packing)
        if not pack.objects:
            return []
        if approve:
            approve(pack.final_size())
        before = transaction.bytes_written
        if pack.objects <= JOINABLE_OBJECTS and pack.final_size() <= SMALL_PACK_BYTES:
            id = _store_small(transaction, pack)
        else:
            id = _store_large(transaction, pack)
        if not trust_ids:
            pack.check_ids()  # While the upload ends.
    needs = tuple(sorted(novelty.needs))
    return [
        Segment(
            id,
            transaction.bytes_written - before,
            pack.objects,
            tuple(novelty.frontier),
            needs,
            borrows=novelty.borrows,
        )
    ]


def chunk_size(total: int, smallest: int) -> int:
    return min(max(total // 48, smallest), LARGEST_CHUNK_BYTES)


class _Pack:
    """The sections as one valid pack."""

    def __init__(self, repository: Repository, packing: Packing) -> None:
        self._repository = repository
        self._packing = packing
        self._hash = repository.layout.hash
        self._framing = PACK_HEADER_BYTES + repository.layout.id_bytes
        self.objects = packing.objects

    @cached_property
    def _sections(self) -> list[Section]:
        return list(self._packing.sections())

    def final_size(self) -> int:
        """Waits until git has written all."""
        return sum(section.size for section in self._sections)

    def pieces(self) -> Iterator[bytes]:
        """In chunks. The first section's are small, and none spans two sections or waits for a later one."""
        checksum = hashlib.new(self._hash)
        lead = pack_header(self.objects)
        objects = 0
        for section in self._packing.sections():
            step = chunk_size(section.size, HISTORY_CHUNK_BYTES if objects else SNAPSHOT_CHUNK_BYTES)
            objects += section.objects
            with open(section.path + ".pack", "rb") as file:
                file.seek(PACK_HEADER_BYTES)
                for left in range(section.size - self._framing, 0, -step):
                    piece, lead = lead + file.read(min(step, left)), b""
                    checksum.update(piece)
                    is_last = objects == self.objects and left <= step  # If never, `sections` raises.
                    yield (piece + checksum.digest()) if is_last else piece

    def check_ids(self) -> None:
        """Of many objects only on request: that would take longer than the rest of the push."""
        if self.objects <= JOINABLE_OBJECTS or is_true(self._repository.config.get("transfer.fsckobjects")):
            check_ids(self._repository, self.pieces(), map(id_in, self.index()))

    def index(self) -> Iterable[bytes]:
        return self._small_index if self.objects <= JOINABLE_OBJECTS else self._read_index()

    def front(self) -> Iterable[bytes]:
        """What the outline itself lists: all of a small index, or else the first section's part if that is small."""
        if self.objects <= JOINABLE_OBJECTS:
            return self._small_index
        return self._read_index(1) if self._sections[0].objects <= FRONT_ENTRIES else ()

    @cached_property
    def _small_index(self) -> list[bytes]:
        return list(self._read_index())

    def _read_index(self, sections: int | None = None) -> Iterator[bytes]:
        """The records of the first so many sections, or of all."""
        shifts = accumulate((section.size - self._framing for section in self._sections), initial=0)
        return heapq.merge(*map(self._shifted, self._sections[:sections], shifts))

    def _shifted(self, section: Section, shift: int) -> Iterator[bytes]:
        return encode_records(read_index(section.path + ".idx", self._repository.layout.id_bytes), shift)


def _store_small(transaction: Transaction, pack: _Pack) -> str:
    outline = transaction.put("pack", b"".join(pack.pieces()), encode_index(list(pack.front())))
    transaction.session.count("Uploading", pack.final_size()).finish()
    return outline


def _store_large(transaction: Transaction, pack: _Pack) -> str:
    uploads = (Chunk(transaction.put("chunk", piece), len(piece)) for piece in pack.pieces())
    # The snapshot goes up, and opens the connections, while git still packs the history.
    chunks = list(islice(uploads, _EARLY_CHUNKS))
    progress = transaction.session.count("Uploading", pack.final_size())
    progress.add(sum(chunk.size for chunk in chunks))
    per_shard = min(max(SHARD_ENTRIES, pack.objects // 1024), _LARGEST_SHARD_ENTRIES)
    batches = _batches(pack.index(), per_shard) if pack.objects > JOINABLE_OBJECTS else ()
    shards = []
    # In turns, so that the index is computed while chunks are on their way.
    for chunk, records in zip_longest(uploads, batches):
        if chunk:
            chunks.append(chunk)
            progress.add(chunk.size)
        if records:
            shards.append(Shard(transaction.put("index", encode_index(records)), id_in(records[0]).hex()))
    progress.finish()
    return transaction.put("table", encode_table(chunks, shards), encode_index(list(pack.front())))


def _batches(records: Iterable[bytes], size: int) -> Iterator[list[bytes]]:
    rest = iter(records)
    return (list(chain([first], islice(rest, size - 1))) for first in rest)
