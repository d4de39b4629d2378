"""Reading stored objects as typed values, called records."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar, cast

from packchain.errors import ObjectDamaged
from packchain.formats.fields import Malformed
from packchain.formats.frame import Frame, decode_frame
from packchain.formats.index import IndexEntry
from packchain.formats.segment_header import Chunk, SegmentHeader, decode_chunk, decode_shard
from packchain.settings import MEMORY_CACHE_BYTES
from packchain.stores.interface import Store
from packchain.tasks import Task

from .byte_cache import ByteCache

Record = TypeVar("Record")
Decoder = Callable[[Frame], Record]


class Records:
    """Reads objects, decodes each with the function that the caller gives, and caches the results in memory.

    An object that is missing or cannot be decoded raises `ObjectDamaged`. The `get` methods fill the cache.
    The `stream` methods only use it, and are for what is read once.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self.cache = ByteCache(MEMORY_CACHE_BYTES)
        self._early_reads: dict[tuple[Decoder[object], str], Task[object]] = {}

    def expect(self, id: str, decode: Decoder[Record]) -> None:
        """Start to read a record that will probably be asked for. Whoever then asks waits for this request."""
        self._early_reads[decode, id] = Task(lambda: self._parse_and_cache(id, self._store.read(id), decode))

    def get(self, id: str, decode: Decoder[Record]) -> Record:
        cached = self._cached(id, decode)
        if cached is not None:
            return cast(Record, cached)
        return self._parse_and_cache(id, self._store.read(id), decode)

    def get_many(self, ids: Sequence[str], decode: Decoder[Record]) -> list[Record]:
        """The records in the order asked for. Those that are not cached are read in parallel."""
        finish = self._start_many(ids, decode)
        return finish()

    def get_ahead(self, batches: Iterable[Sequence[str]], decode: Decoder[Record]) -> Iterator[list[Record]]:
        """`get_many` for each batch, with the next on its way while the caller works."""
        coming = (self._start_many(ids, decode) for ids in batches)
        current = next(coming, None)
        while current:
            following = next(coming, None)
            yield current()
            current = following

    def _start_many(self, ids: Sequence[str], decode: Decoder[Record]) -> Callable[[], list[Record]]:
        """Like `get_many`. The download starts now, and the call that is returned waits for it."""
        found = {id: self._cached(id, decode) for id in ids}
        absent = [id for id, record in found.items() if record is None]
        coming = self._store.read_many(absent)

        def finish() -> list[Record]:
            for id, data in zip(absent, coming, strict=True):
                found[id] = self._parse_and_cache(id, data, decode)
            return [cast(Record, found[id]) for id in ids]

        return finish

    def stream(self, ids: Sequence[str], decode: Decoder[Record]) -> Iterator[Record]:
        """The records one at a time, in the order asked for. The download starts now, not at the first `next`."""
        cached = {id: self._cached(id, decode) for id in ids}
        coming = self._store.read_many([id for id in ids if cached[id] is None])

        def records() -> Iterator[Record]:
            for id in ids:
                record = cached[id]
                if record is None:
                    record, _ = parse(id, next(coming), decode)
                yield cast(Record, record)

        return records()

    def stream_sound(
        self, ids: Sequence[str], decode: Decoder[Record], on_damage: Callable[[ObjectDamaged], None]
    ) -> Iterator[tuple[str, Record]]:
        """Like `stream`, but it gives each record with its id, and tells `on_damage` of a damaged one and goes on."""
        done = 0
        while done < len(ids):
            try:
                for record in self.stream(ids[done:], decode):
                    yield ids[done], record
                    done += 1
            except ObjectDamaged as error:
                on_damage(error)
                done += 1

    def stream_chunks(self, chunks: Sequence[Chunk]) -> Iterator[bytes]:
        """The content of each chunk in turn, checked against the size that its table gives."""
        bodies = self.stream([chunk.id for chunk in chunks], decode_chunk)
        return (_of_listed_size(chunk, body) for chunk, body in zip(chunks, bodies, strict=True))

    def chunk(self, chunk: Chunk) -> bytes:
        """The content of one chunk, which is cached."""
        return _of_listed_size(chunk, self.get(chunk.id, decode_chunk))

    def whole_index(self, header: SegmentHeader) -> Iterable[IndexEntry]:
        """The index entries of all the objects in a segment."""
        if not header.shards:
            return header.inline_index
        shards = self.stream([shard.id for shard in header.shards], decode_shard)
        return (entry for index in shards for entry in index)

    def remember(self, id: str, decode: Decoder[Record], record: Record, size: int) -> None:
        """Cache a record that the caller has at hand, so that it need not be read."""
        self.cache.put((decode, id), record, size)

    def _cached(self, id: str, decode: Decoder[Record]) -> object | None:
        early_read = self._early_reads.pop((decode, id), None)
        if early_read:
            with suppress(ObjectDamaged):  # The caller's own read meets that again, and at the right moment.
                early_read.result()
        return self.cache.get((decode, id))

    def _parse_and_cache(self, id: str, data: bytes, decode: Decoder[Record]) -> Record:
        record, size = parse(id, data, decode)
        self.remember(id, decode, record, size)
        return record


def parse(id: str, data: bytes, decode: Decoder[Record]) -> tuple[Record, int]:
    """Decode a stored object, and return the record with its unpacked size."""
    try:
        frame = decode_frame(data)
        return decode(frame), len(frame.body) + len(frame.attachment)
    except Malformed as problem:
        raise ObjectDamaged(id, str(problem)) from None


def _of_listed_size(chunk: Chunk, body: bytes) -> bytes:
    if len(body) != chunk.size:
        raise ObjectDamaged(chunk.id, "is not the size that its table gives")
    return body
