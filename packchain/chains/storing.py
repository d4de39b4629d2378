"""Storing a pack as a segment, in bounded memory."""

import hashlib
import heapq
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, chain, islice

from ..formats.head import (
    JOINABLE_OBJECTS,
    PACK_HEADER_BYTES,
    SMALL_PACK_BYTES,
    Chunk,
    Shard,
    encode_table,
    pack_header,
)
from ..formats.index import encode_index, encode_records, id_in
from ..formats.manifest import Segment
from ..git.config import is_true
from ..git.history import Novelty
from ..git.packing import Section, check_ids, make_pack, read_index
from ..git.repository import Repository
from ..progress import Counter
from .transaction import Transaction

SNAPSHOT_CHUNK_BYTES = 128 << 10
HISTORY_CHUNK_BYTES = 512 << 10
LARGEST_CHUNK_BYTES = 2 << 20
SHARD_ENTRIES = 2048
FRONT_ENTRIES = 8192
_LARGEST_SHARD_ENTRIES = 65536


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
    with make_pack(repository, novelty, JOINABLE_OBJECTS, absent, meanwhile=transaction.create_remote) as sections:
        if not sections:
            return []
        size = sum(section.size for section in sections)
        if approve:
            approve(size)
        before = transaction.bytes_written
        pack = _Pack(repository, sections)
        progress = transaction.session.count("Uploading", size)
        if size <= SMALL_PACK_BYTES and pack.objects <= JOINABLE_OBJECTS:
            head = transaction.put("pack", b"".join(pack.pieces()), encode_index(list(pack.index())))
        else:
            head = _store_large(transaction, pack, progress)
        if not trust_ids:
            pack.check_ids()  # While the upload ends.
        progress.finish()
    needs = tuple(sorted(novelty.needs))
    return [Segment(head, transaction.bytes_written - before, pack.objects, tuple(novelty.heads), needs)]


def chunk_size(total: int, smallest: int) -> int:
    return min(max(total // 48, smallest), LARGEST_CHUNK_BYTES)


class _Pack:
    """The sections as one valid pack."""

    def __init__(self, repository: Repository, sections: Sequence[Section]) -> None:
        self._repository = repository
        self._hash = repository.layout.hash
        self._framing = PACK_HEADER_BYTES + hashlib.new(self._hash).digest_size
        self.sections = sections
        self.objects = sum(section.objects for section in sections)

    def pieces(self) -> Iterator[bytes]:
        """In chunks. The first section's are small, and none spans two sections."""
        checksum = hashlib.new(self._hash)
        lead = pack_header(self.objects)
        for section in self.sections:
            is_first, is_last = section is self.sections[0], section is self.sections[-1]
            step = chunk_size(section.size, SNAPSHOT_CHUNK_BYTES if is_first else HISTORY_CHUNK_BYTES)
            with open(section.path + ".pack", "rb") as file:
                file.seek(PACK_HEADER_BYTES)
                for left in range(section.size - self._framing, 0, -step):
                    piece, lead = lead + file.read(min(step, left)), b""
                    checksum.update(piece)
                    yield piece + checksum.digest() if is_last and left <= step else piece

    def check_ids(self) -> None:
        """Of many objects only on request: that would take longer than the rest of the push."""
        if self.objects <= JOINABLE_OBJECTS or is_true(self._repository.config.get("transfer.fsckobjects")):
            check_ids(self._repository, self.pieces(), map(id_in, self.index()))

    def index(self) -> Iterable[bytes]:
        return self._small_index if self.objects <= JOINABLE_OBJECTS else self.read_index()

    @cached_property
    def _small_index(self) -> list[bytes]:
        return list(self.read_index())

    def read_index(self, sections: int | None = None) -> Iterator[bytes]:
        """The records of the first so many sections, or of all."""
        shifts = accumulate((section.size - self._framing for section in self.sections), initial=0)
        return heapq.merge(*map(self._shifted, self.sections[:sections], shifts))

    def _shifted(self, section: Section, shift: int) -> Iterator[bytes]:
        return encode_records(read_index(self._repository, section), shift)


def _store_large(transaction: Transaction, pack: _Pack, progress: Counter) -> str:
    chunks = []
    for piece in pack.pieces():
        chunks.append(Chunk(transaction.put("chunk", piece), len(piece)))
        progress.add(len(piece))
    if pack.objects <= JOINABLE_OBJECTS:
        return transaction.put("table", encode_table(chunks, []), encode_index(list(pack.index())))
    per_shard = min(max(SHARD_ENTRIES, pack.objects // 1024), _LARGEST_SHARD_ENTRIES)
    shards = [
        Shard(transaction.put("index", encode_index(records)), id_in(records[0]).hex())
        for records in _batches(pack.index(), per_shard)
    ]
    front = list(pack.read_index(1)) if pack.sections[0].objects <= FRONT_ENTRIES else []
    return transaction.put("table", encode_table(chunks, shards), encode_index(front))


def _batches(records: Iterable[bytes], size: int) -> Iterator[list[bytes]]:
    rest = iter(records)
    return (list(chain([first], islice(rest, size - 1))) for first in rest)
