"""Storing a pack as a segment, in bounded memory."""

import hashlib
import heapq
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from itertools import chain, islice, zip_longest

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
from packchain.git.thin_pack import TIP_COMMIT_PART, PackParts, Part, make_pack
from packchain.tasks import batched
from packchain.text import is_true

# The least size of a chunk. Those of the tip's snapshot are small, so that reading one file downloads little.
SNAPSHOT_CHUNK_BYTES = 128 << 10
HISTORY_CHUNK_BYTES = 512 << 10
LARGEST_CHUNK_BYTES = 2 << 20
_PREFERRED_CHUNKS = 48
# The least and the most index entries in a shard.
SHARD_ENTRIES = 2048
_LARGEST_SHARD_ENTRIES = 65536
_PREFERRED_SHARDS = 1024
# A header lists the objects of the tip's snapshot if there are no more than this.
INLINE_INDEX_ENTRIES = 8192
_EARLY_CHUNKS = 16
_MOST_RECORDS_IN_MEMORY = 200_000


def store_segment(
    transaction: Transaction,
    repository: Repository,
    new_commits: NewCommits,
    absent: Collection[str] = (),
    approve: Callable[[int], None] | None = None,
    *,
    trust_ids: bool = False,
) -> list[Segment]:
    """Pack and upload the new commits. Returns one segment, or none if no object is new.

    `absent` are the prerequisites that this repository lacks because it is shallow.
    `approve` is shown the pack's size before the upload, and may raise.
    `trust_ids` skips the check of the objects' ids, for a caller that reads the segment back and has git check it.
    """
    if not new_commits.tips:
        return []
    if not transaction.state.revision:
        transaction.session.store.expect_prepare()
    with make_pack(repository, new_commits, JOINABLE_OBJECTS, absent, transaction.session.progress) as parts:
        transaction.create_remote()  # On a first push, this happens while git packs.
        pack = _JoinedPack(repository, parts)
        if not pack.objects:
            return []
        if approve:
            approve(pack.final_size())
        written_before = transaction.bytes_written
        if pack.is_joinable and pack.final_size() <= SMALL_PACK_BYTES:
            header_id = _store_in_header(transaction, pack)
        else:
            header_id = _store_in_chunks(transaction, pack)
        if not trust_ids:
            pack.check_ids()  # The uploads are still under way meanwhile.
    segment = Segment(
        id=header_id,
        size=transaction.bytes_written - written_before,
        objects=pack.objects,
        tips=tuple(new_commits.frontier),
        prerequisites=tuple(sorted(new_commits.prerequisites)),
        borrows=new_commits.borrows,
    )
    return [segment]


def chunk_size(total: int, smallest: int) -> int:
    """The size of the chunks for `total` bytes: enough of them for parallel transfers, and none too small or large."""
    return min(max(total // _PREFERRED_CHUNKS, smallest), LARGEST_CHUNK_BYTES)


class _JoinedPack:
    """The parts that git writes, joined into one valid pack with one index."""

    def __init__(self, repository: Repository, parts: PackParts) -> None:
        self._repository = repository
        self._parts = parts
        self.objects = parts.objects
        self.is_joinable = self.objects <= JOINABLE_OBJECTS

    @cached_property
    def _finished_parts(self) -> list[Part]:
        return list(self._parts.parts())

    def final_size(self) -> int:
        """The size of all the parts. This waits until git has written them."""
        return sum(part.size for part in self._finished_parts)

    def sections(self) -> list[Section]:
        """A section for each part, or none if the types are mixed."""
        return [
            Section(part.kind.type, not part.kind.is_history, part.objects, self._entry_bytes(part))
            for part in self._finished_parts
            if part.kind.type
        ]

    def chunks(self) -> Iterator[bytes]:
        """The pack in chunks, each as soon as git has written its part.

        Each part ends a chunk, so that it can be downloaded alone. Only the tip's commit, which is tiny,
        shares a chunk with the part after it.
        """
        checksum = hashlib.new(self._repository.layout.hash)
        pending = pack_header(self.objects)
        objects = 0
        for part in self._parts.parts():
            objects += part.objects
            for piece, ends_part in self._read_entries(part):
                pending += piece
                # If git has left objects out, the pack never ends, and `parts` raises.
                ends_pack = ends_part and objects == self.objects
                if ends_part and part.kind == TIP_COMMIT_PART and not ends_pack:
                    continue
                checksum.update(pending)
                yield pending + checksum.digest() if ends_pack else pending
                pending = b""

    def check_ids(self) -> None:
        """Check each object against its id.

        For a large pack that would take longer than the rest of the push, so it needs `transfer.fsckObjects`.
        """
        if self.is_joinable or is_true(self._repository.config.get("transfer.fsckobjects")):
            self._parts.check_ids(self.chunks(), map(id_in, self.index()))

    def index(self) -> Iterable[bytes]:
        """The records of all objects, sorted by id."""
        return self._small_index if self.is_joinable else self._merged_index(self._finished_parts)

    def inline_index(self) -> list[bytes]:
        """The records that the header itself lists: all of a small index, or else the snapshot's if they are few."""
        if self.is_joinable:
            return self._small_index
        snapshot = [part for part in self._finished_parts if not part.kind.is_history]
        if sum(part.objects for part in snapshot) > INLINE_INDEX_ENTRIES:
            return []
        return list(self._merged_index(snapshot))

    @cached_property
    def _small_index(self) -> list[bytes]:
        return list(self._merged_index(self._finished_parts))

    def _merged_index(self, first_parts: list[Part]) -> Iterator[bytes]:
        """The sorted records of the pack's first parts, with their offsets in the joined pack."""
        runs = []
        shift = 0
        for part in first_parts:
            runs.append(encode_records(read_index(part.path + ".idx", self._repository.layout.id_bytes), shift))
            shift += self._entry_bytes(part)
        if self.objects <= _MOST_RECORDS_IN_MEMORY:
            return iter(sorted(chain(*runs)))  # Faster than merging.
        return heapq.merge(*runs)

    def _entry_bytes(self, part: Part) -> int:
        """A part's size without its own header and checksum."""
        return part.size - PACK_HEADER_BYTES - self._repository.layout.id_bytes

    def _read_entries(self, part: Part) -> Iterator[tuple[bytes, bool]]:
        """A part's entries in pieces of a chunk's size, each with whether it is the last."""
        step = chunk_size(part.size, HISTORY_CHUNK_BYTES if part.kind.is_history else SNAPSHOT_CHUNK_BYTES)
        with open(part.path + ".pack", "rb") as file:
            file.seek(PACK_HEADER_BYTES)
            for remaining in range(self._entry_bytes(part), 0, -step):
                yield file.read(min(step, remaining)), remaining <= step


def _store_in_header(transaction: Transaction, pack: _JoinedPack) -> str:
    """Store a small pack and its index as one object, and return its id."""
    header_id = transaction.put("pack", b"".join(pack.chunks()), encode_index(pack.inline_index()))
    transaction.session.count("Uploading", pack.final_size()).finish()
    return header_id


def _store_in_chunks(transaction: Transaction, pack: _JoinedPack) -> str:
    """Store a pack's chunks, its index shards, and the table of both. Returns the table's id."""
    uploads = (Chunk(transaction.put("chunk", piece), len(piece)) for piece in pack.chunks())
    # The snapshot goes up, and opens the connections, while git still packs the history.
    chunks = list(islice(uploads, _EARLY_CHUNKS))
    progress = transaction.session.count("Uploading", pack.final_size())
    progress.add(sum(chunk.size for chunk in chunks))
    shards = []
    # Chunks and shards take turns, so that the index is computed while chunks are on their way.
    for chunk, records in zip_longest(uploads, _shard_records(pack)):
        if chunk:
            chunks.append(chunk)
            progress.add(chunk.size)
        if records:
            shard_id = transaction.put("index", encode_index(records))
            shards.append(Shard(shard_id, first=id_in(records[0]).hex()))
    progress.finish()
    return transaction.put("table", encode_table(chunks, shards, pack.sections()), encode_index(pack.inline_index()))


def _shard_records(pack: _JoinedPack) -> Iterable[list[bytes]]:
    """The records for each shard of the index. A joinable pack has none, as its header holds the whole index."""
    if pack.is_joinable:
        return ()
    entries_per_shard = min(max(SHARD_ENTRIES, pack.objects // _PREFERRED_SHARDS), _LARGEST_SHARD_ENTRIES)
    return batched(pack.index(), entries_per_shard)
