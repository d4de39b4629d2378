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
from packchain.formats.names import ID_LENGTHS, expand, is_object_id
from packchain.formats.state import State
from packchain.operations.refs.names import as_on_remote, existing_ref

from .revisions import ids_starting_with, is_short_id, split_revision, take_steps

Result = TypeVar("Result")
Content = tuple[int, Iterator[bytes]]

_OPEN_CHAINS = 8
_REMEMBERED_NAMES = 256
# So many digits of a tip are not searched for elsewhere.
_SURE_DIGITS = 12


class View:
    """The refs stay as they were first read. Only where their objects are stored follows the remote."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._storage = session.read_state()
        self.state = self._storage.state
        self._reader_of = lru_cache(_OPEN_CHAINS)(self._open_reader)
        self._start_of = lru_cache(_REMEMBERED_NAMES)(self._find_start)

    def read(self, revision: str, read: Callable[[ObjectReader, str], Result]) -> Result:
        """Call `read` with a reader and the revision's object id; again if the objects move under it."""
        start, steps = split_revision(revision)
        name, id = self._start_of(start)

        def read_there(reader: ObjectReader) -> Result:
            return read(reader, take_steps(reader, id, steps, revision))

        def attempt(snapshot: Snapshot) -> Result:
            if snapshot.state.revision > self._storage.state.revision:
                self._storage = snapshot
            ref = snapshot.state.refs.get(name or "")
            if ref and ref.id == id:
                return read_there(self._reader_of((ref.chain,)))
            reader = self._reader_of(tuple(snapshot.state.chains()))
            if len(id) == self._id_length and not reader.held([id]):
                reader = self._reader_of(tuple(former_chains(self._session, snapshot.state)))
            if len(id) != self._id_length or not reader.held([id]):
                raise RefNotFound(
                    f"the remote has no commit {id}; it was never pushed, or was forced away and gc has removed it"
                )
            return read_there(reader)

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

    def size(self, revision: str, blob: str, follow_lfs: bool) -> int:
        """Without reading more than the start of a file, unless it may be an LFS pointer."""
        size = self.read(revision, lambda reader, _: reader.size(reader.entry(blob)))
        is_plain = not follow_lfs or not self._storage.state.lfs or size > MAX_POINTER_BYTES
        return size if is_plain else self.content(revision, blob, follow_lfs)[0]

    def _find_start(self, start: str) -> tuple[str | None, str]:
        """The ref, if it is one, and the id. As in git, a name wins over a short id."""
        if is_object_id(start.lower()):
            return None, start.lower()
        start = as_on_remote(start, self.state.refs, self._session.alias)
        if is_short_id(start.lower()) and not expand(start, self.state.refs):
            return None, self._session.reading(lambda now: self._lengthen(start.lower(), now.state), self._storage)
        name = existing_ref(self.state, start)
        return name, self.state.refs[name].id

    def _lengthen(self, prefix: str, state: State) -> str:
        """Of several objects, the one commit or tag. What `log` prints may have been forced away."""
        records, chains = self._session.records, state.chains()
        tips = {id for ref in state.refs.values() for id in (ref.id, ref.target) if id.startswith(prefix)}
        found = tips if tips and len(prefix) >= _SURE_DIGITS else ids_starting_with(records, chains, prefix)
        found = found or ids_starting_with(records, chains := former_chains(self._session, state), prefix)
        if len(found) > 1:
            reader = self._reader_of(tuple(chains))
            found = {id for id, entry in reader.entries(found) if reader.type_of(entry) in ("commit", "tag")} or found
        if len(found) != 1:
            problem = "several objects whose ids start with" if found else "no ref, and no object whose id starts with,"
            raise RefNotFound(f"the remote has {problem} '{prefix}'; give a ref or a longer id")
        return found.pop()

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
