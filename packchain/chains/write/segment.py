"""Storing a pack as a segment, in bounded memory."""

import hashlib
import heapq
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from itertools import accumulate, chain, islice, zip_longest

from packchain.chains.state.transaction import Transaction
from packchain.formats.index import encode_index, encode_records, id_in
from packchain.formats.manifest import Segment
from packchain.formats.segment_header import (
    JOINABLE_OBJECTS,
    PACK_HEADER_BYTES,
    SMALL_PACK_BYTES,
    Chunk,
    Section,
    Shard,
    encode_table,
    pack_header,
)
from packchain.git.history import NewCommits
from packchain.git.pack_index import read_index
from packchain.git.repository import Repository
from packchain.git.thin_pack import Kind, Packing, Part, check_ids, make_pack
from packchain.text import is_true

SNAPSHOT_CHUNK_BYTES = 128 << 10
HISTORY_CHUNK_BYTES = 512 << 10
LARGEST_CHUNK_BYTES = 2 << 20
SHARD_ENTRIES = 2048
FRONT_ENTRIES = 8192
_LARGEST_SHARD_ENTRIES = 65536
_EARLY_CHUNKS = 16
_SORTED_IN_MEMORY = 200_000
_TIP_COMMIT = Kind(False, 0, "commit")


def store_segment(
    transaction: Transaction,
    repository: Repository,
    new_commits: NewCommits,
    absent: Collection[str] = (),
    approve: Callable[[int], None] | None = None,
    *,
    trust_ids: bool = False,
) -> list[Segment]:
    """Pack and upload what is new: one segment, or none. `approve` sees the pack's size first, and may raise.

    `trust_ids` is for a caller that reads the segment back and has git check it.
    """
    if not new_commits.tips:
        return []
    if not transaction.state.revision:
        transaction.session.store.expect_prepare()
    with make_pack(repository, new_commits, JOINABLE_OBJECTS, absent, transaction.session.progress) as packing:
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
    prerequisites = tuple(sorted(new_commits.prerequisites))
    return [
        Segment(
            id,
            transaction.bytes_written - before,
            pack.objects,
            tuple(new_commits.frontier),
            prerequisites,
            borrows=new_commits.borrows,
        )
    ]


def chunk_size(total: int, smallest: int) -> int:
    return min(max(total // 48, smallest), LARGEST_CHUNK_BYTES)


class _Pack:
    """The parts as one valid pack."""

    def __init__(self, repository: Repository, packing: Packing) -> None:
        self._repository = repository
        self._packing = packing
        self._hash = repository.layout.hash
        self._framing = PACK_HEADER_BYTES + repository.layout.id_bytes
        self.objects = packing.objects

    @cached_property
    def _parts(self) -> list[Part]:
        return list(self._packing.parts())

    def final_size(self) -> int:
        """Waits until git has written all."""
        return sum(part.size for part in self._parts)

    def sections(self) -> list[Section]:
        return [
            Section(part.kind.type, int(not part.kind.is_history), part.objects, part.size - self._framing)
            for part in self._parts
            if part.kind.type
        ]

    def pieces(self) -> Iterator[bytes]:
        """In chunks. The snapshot's are small. Each part but the tip's commit ends one, so it can be read alone."""
        checksum = hashlib.new(self._hash)
        lead = pack_header(self.objects)
        objects = 0
        for part in self._packing.parts():
            step = chunk_size(part.size, HISTORY_CHUNK_BYTES if part.kind.is_history else SNAPSHOT_CHUNK_BYTES)
            objects += part.objects
            with open(part.path + ".pack", "rb") as file:
                file.seek(PACK_HEADER_BYTES)
                for left in range(part.size - self._framing, 0, -step):
                    piece, lead = lead + file.read(min(step, left)), b""
                    is_last = objects == self.objects and left <= step  # If never, `parts` raises.
                    if part.kind == _TIP_COMMIT and left <= step and not is_last:
                        lead = piece
                        continue
                    checksum.update(piece)
                    yield (piece + checksum.digest()) if is_last else piece

    def check_ids(self) -> None:
        """Of many objects only on request: that would take longer than the rest of the push."""
        if self.objects <= JOINABLE_OBJECTS or is_true(self._repository.config.get("transfer.fsckobjects")):
            check_ids(self._repository, self.pieces(), map(id_in, self.index()))

    def index(self) -> Iterable[bytes]:
        return self._small_index if self.objects <= JOINABLE_OBJECTS else self._read_index()

    def front(self) -> Iterable[bytes]:
        """What the header itself lists: all of a small index, or else the snapshot's part if that is small."""
        if self.objects <= JOINABLE_OBJECTS:
            return self._small_index
        tip = [part for part in self._parts if not part.kind.is_history]
        return self._read_index(len(tip)) if sum(part.objects for part in tip) <= FRONT_ENTRIES else ()

    @cached_property
    def _small_index(self) -> list[bytes]:
        return list(self._read_index())

    def _read_index(self, parts: int | None = None) -> Iterator[bytes]:
        """The records of the first so many parts, or of all."""
        shifts = accumulate((part.size - self._framing for part in self._parts), initial=0)
        runs = map(self._shifted, self._parts[:parts], shifts)
        return iter(sorted(chain(*runs))) if self.objects <= _SORTED_IN_MEMORY else heapq.merge(*runs)

    def _shifted(self, part: Part, shift: int) -> Iterator[bytes]:
        return encode_records(read_index(part.path + ".idx", self._repository.layout.id_bytes), shift)


def _store_small(transaction: Transaction, pack: _Pack) -> str:
    header = transaction.put("pack", b"".join(pack.pieces()), encode_index(list(pack.front())))
    transaction.session.count("Uploading", pack.final_size()).finish()
    return header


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
    return transaction.put("table", encode_table(chunks, shards, pack.sections()), encode_index(list(pack.front())))


def _batches(records: Iterable[bytes], size: int) -> Iterator[list[bytes]]:
    rest = iter(records)
    return (list(chain([first], islice(rest, size - 1))) for first in rest)
