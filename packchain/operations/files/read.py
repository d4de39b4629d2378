"""Reading files at one consistent state of a remote, whatever compaction and GC do meanwhile."""

from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from typing import NamedTuple, TypeVar

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.object_reader import ObjectReader
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import ObjectMissing, RefNotFound
from packchain.formats.lfs import MAX_POINTER_BYTES, pointed_to
from packchain.formats.names import ID_LENGTHS, expand, is_object_id
from packchain.formats.state import State
from packchain.operations.refs.names import as_on_remote, existing_ref

from .revisions import apply_suffixes, ids_starting_with, is_short_id, split_revision

Result = TypeVar("Result")

_CACHED_READERS = 8
_CACHED_NAMES = 256
_MOST_PREFETCHED_BYTES = 2 << 20
# An abbreviated id of this length that matches a ref's tip is taken for it, without a search of the indexes.
_UNAMBIGUOUS_DIGITS = 12


class Content(NamedTuple):
    """A file's size, and its bytes as they arrive."""

    size: int
    pieces: Iterator[bytes]


class View:
    """A remote's refs at one moment, and the objects that they reach.

    Revisions always resolve against `state`. Compaction and GC may move the objects meanwhile, so those are
    looked up in the latest state that was seen.
    """

    def __init__(self, session: Session, state: State | None = None, *, latest: Snapshot | None = None) -> None:
        """Read the remote's state, unless the caller has just done so and gives it as `latest`.

        If an earlier `state` is given, revisions resolve against that one.
        """
        self._session = session
        self._latest = latest or session.read_state()
        self.state = state or self._latest.state
        self._reader_of = lru_cache(_CACHED_READERS)(self._open_reader)
        self._base_of = lru_cache(_CACHED_NAMES)(self._resolve_base)

    def read(self, revision: str, read: Callable[[ObjectReader, str], Result]) -> Result:
        """Call `read` with a reader and the revision's object id. It is called again if the objects move under it."""
        base, suffixes = split_revision(revision)
        ref_name, base_id = self._base_of(base)

        def attempt(snapshot: Snapshot) -> Result:
            if snapshot.state.revision > self._latest.state.revision:
                self._latest = snapshot
            reader = self._reader_holding(base_id, ref_name, snapshot.state)
            return read(reader, apply_suffixes(reader, base_id, suffixes, revision))

        return self._session.reading(attempt, self._latest)

    def content(self, revision: str, blob: str, follow_lfs: bool) -> Content:
        """Open a blob of a revision. If GC deletes its chunks half way, the rest comes from their new location."""

        def open_blob() -> tuple[int, Content]:
            epoch = self._latest.state.epoch
            return epoch, self.read(revision, lambda reader, _: self._open(reader, blob, follow_lfs))

        def resuming(epoch: int, content: Content) -> Iterator[bytes]:
            sent = 0
            while True:
                try:
                    for piece in _skip_bytes(content.pieces, sent):
                        yield piece
                        sent += len(piece)
                    return
                except ObjectMissing:
                    self._latest = self._session.read_state()
                    if self._latest.state.epoch == epoch:  # Nothing is deleted within an epoch, so this is damage.
                        raise
                epoch, content = open_blob()

        epoch, content = open_blob()
        return Content(content.size, resuming(epoch, content))

    def size(self, revision: str, blob: str, follow_lfs: bool) -> int:
        """Return a blob's size. Only its start is read, unless it may be an LFS pointer."""
        size = self.read(revision, lambda reader, _: reader.size(reader.entry(blob)))
        if follow_lfs and self._may_be_lfs_pointer(size):
            return self.content(revision, blob, follow_lfs).size
        return size

    def sizes(self, revision: str, blobs: Collection[str]) -> dict[str, int]:
        """Return the sizes of many blobs, whose chunks are downloaded in parallel. LFS pointers are followed."""

        def read_sizes(reader: ObjectReader, _: str) -> dict[str, int]:
            return {id: self.size(revision, id, follow_lfs=True) for id, _entry in reader.entries(blobs)}

        return self.read(revision, read_sizes) if blobs else {}

    def _resolve_base(self, base: str) -> tuple[str | None, str]:
        """Return the full name of the ref, if `base` names one, and the id. As in git, a name wins over a short id."""
        if is_object_id(base.lower()):
            return None, base.lower()
        base = as_on_remote(base, self.state.refs, self._session.alias)
        if is_short_id(base.lower()) and not expand(base, self.state.refs):
            id = self._session.reading(lambda snapshot: self._full_id(base.lower(), snapshot.state), self._latest)
            return None, id
        name = existing_ref(self.state, base)
        return name, self.state.refs[name].id

    def _full_id(self, prefix: str, state: State) -> str:
        """Expand an abbreviated id. If several objects match and only one is a commit or a tag, that one is taken."""
        records = self._session.records
        chains = state.chains()
        tips = {id for ref in state.refs.values() for id in (ref.id, ref.target) if id.startswith(prefix)}
        is_tip = bool(tips) and len(prefix) >= _UNAMBIGUOUS_DIGITS
        found = tips if is_tip else ids_starting_with(records, chains, prefix)
        if not found:
            # `gitwal log` also prints commits that a forced push has since dropped.
            chains = self._former_chains(state)
            found = ids_starting_with(records, chains, prefix)
        if len(found) > 1:
            reader = self._reader_of(tuple(chains))
            commits_and_tags = {id for id, entry in reader.entries(found) if reader.type_of(entry) in ("commit", "tag")}
            found = commits_and_tags or found
        if len(found) != 1:
            problem = "several objects whose ids start with" if found else "no ref, and no object whose id starts with,"
            raise RefNotFound(f"the remote has {problem} '{prefix}'; give a ref or a longer id")
        return found.pop()

    def _reader_holding(self, id: str, ref_name: str | None, state: State) -> ObjectReader:
        """Return a reader that has the object: over its ref's chain, or else all chains, or else those in the log."""
        ref = state.refs.get(ref_name) if ref_name else None
        if ref and ref.id == id:
            return self._reader_of((ref.chain,))
        if len(id) == self._id_length:
            reader = self._reader_of(tuple(state.chains()))
            if reader.held([id]):
                return reader
            reader = self._reader_of(tuple(self._former_chains(state)))
            if reader.held([id]):
                return reader
        raise RefNotFound(
            f"the remote has no commit {id}; it was never pushed, or was forced away and gc has removed it"
        )

    def _former_chains(self, state: State) -> list[str]:
        from packchain.chains.state.former_chains import former_chains

        return former_chains(self._session, state)

    @property
    def _id_length(self) -> int:
        return ID_LENGTHS.get(self.state.policy.hash or "", 0)

    def _may_be_lfs_pointer(self, size: int) -> bool:
        """Whether a blob of this size can stand for an LFS file. On a remote with none, pointers are plain files."""
        return bool(self._latest.state.lfs) and size <= MAX_POINTER_BYTES

    def _open(self, reader: ObjectReader, blob: str, follow_lfs: bool) -> Content:
        size, pieces = reader.stream(blob)
        if not follow_lfs or not self._may_be_lfs_pointer(size):
            return Content(size, pieces)
        data = b"".join(pieces)
        oid = pointed_to(data)
        if oid:
            from packchain.chains.read.lfs_file import download

            return Content(*download(self._session.records, self._latest.state, oid))
        return Content(size, iter([data]))

    def _open_reader(self, chains: tuple[str, ...]) -> ObjectReader:
        records = self._session.records
        reader = ObjectReader(records, Catalog(records, chains[:1], chains), self._id_length)
        reader.prefetch_newest(("commit", "tree"), _MOST_PREFETCHED_BYTES)
        return reader


def _skip_bytes(pieces: Iterator[bytes], count: int) -> Iterator[bytes]:
    """Yield what follows the first `count` bytes of a stream."""
    for piece in pieces:
        if len(piece) > count:
            yield piece[count:]
        count = max(count - len(piece), 0)
