"""Reading files at one consistent state of a remote, whatever compaction and GC do meanwhile."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TypeVar

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.lfs_file import download
from packchain.chains.read.object_reader import ObjectReader
from packchain.chains.state.former_chains import former_chains
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import ObjectMissing, RefNotFound
from packchain.formats.lfs import MAX_POINTER_BYTES, pointed_to
from packchain.formats.names import ID_LENGTHS, is_object_id
from packchain.operations.refs.names import existing_ref

Result = TypeVar("Result")
Content = tuple[int, Iterator[bytes]]

_OPEN_CHAINS = 8


class View:
    """The refs stay as they were first read. Only where their objects are stored follows the remote."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._storage = session.read_state()
        self.state = self._storage.state
        self._reader_of = lru_cache(_OPEN_CHAINS)(self._open_reader)

    def read(self, revision: str, read: Callable[[ObjectReader, str], Result]) -> Result:
        """Call `read` with a reader and the revision's object id; again if the objects move under it."""
        name = None if is_object_id(revision.lower()) else existing_ref(self.state, revision)
        id = self.state.refs[name].id if name else revision.lower()

        def attempt(snapshot: Snapshot) -> Result:
            if snapshot.state.revision > self._storage.state.revision:
                self._storage = snapshot
            ref = snapshot.state.refs.get(name or "")
            if ref and ref.id == id:
                return read(self._reader_of((ref.chain,)), id)
            reader = self._reader_of(tuple(snapshot.state.chains()))
            if len(id) == self._id_length and not reader.held([id]):
                reader = self._reader_of(tuple(former_chains(self._session, snapshot.state)))
            if len(id) != self._id_length or not reader.held([id]):
                raise RefNotFound(
                    f"the remote has no commit {id}; it was never pushed, or was forced away and gc has removed it"
                )
            return read(reader, id)

        return self._session.reading(attempt, self._storage)

    def content(self, revision: str, blob: str, follow_lfs: bool) -> Content:
        """A blob's size and pieces. If GC takes its chunks half way, the rest comes from their new place."""

        def open_blob() -> tuple[int, Content]:
            epoch = self._storage.state.epoch
            return epoch, self.read(revision, lambda reader, _: self._open(reader, blob, follow_lfs))

        def resuming(epoch: int, pieces: Iterator[bytes]) -> Iterator[bytes]:
            sent = position = 0
            while True:
                try:
                    for piece in pieces:
                        position += len(piece)
                        if position > sent:
                            yield piece[len(piece) - (position - sent) :]
                            sent = position
                    return
                except ObjectMissing:
                    self._storage = self._session.read_state()
                    if self._storage.state.epoch == epoch:
                        raise
                epoch, (_, pieces) = open_blob()
                position = 0

        epoch, (size, pieces) = open_blob()
        return size, resuming(epoch, pieces)

    @property
    def _id_length(self) -> int:
        return ID_LENGTHS.get(self.state.policy.hash or "", 0)

    def _open(self, reader: ObjectReader, blob: str, follow_lfs: bool) -> Content:
        size, pieces = reader.stream(blob)
        state = self._storage.state
        if not follow_lfs or not state.lfs or size > MAX_POINTER_BYTES:
            return size, pieces
        data = b"".join(pieces)
        oid = pointed_to(data)
        return download(self._session.records, state, oid) if oid else (size, iter([data]))

    def _open_reader(self, chains: tuple[str, ...]) -> ObjectReader:
        records = self._session.records
        return ObjectReader(records, Catalog(records, chains[:1], chains), self._id_length)
