"""Reading a store object by object, for when nothing else tells what is in it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged
from packchain.formats.fields import Malformed
from packchain.formats.frame import Frame
from packchain.formats.lfs import LfsEntry, decode_lfs_file
from packchain.formats.log import Checkpoint, LogRecord, decode_checkpoint, decode_entry
from packchain.formats.manifest import Segment, decode_manifest
from packchain.formats.segment_header import JOINABLE_OBJECTS
from packchain.operations.replicas.marker import MARKER_KIND, source_in_marker


def read_each(session: Session, ids: Sequence[str], damaged: dict[str, ObjectDamaged]) -> Iterator[tuple[str, Frame]]:
    """Read each object, showing progress. One that is damaged is put in `damaged` and skipped."""

    def note(error: ObjectDamaged) -> None:
        damaged[error.content_id] = error

    progress = session.count("Reading", len(ids), "objects")
    for found in session.records.stream_sound(ids, lambda frame: frame, note):
        yield found
        progress.add(1)
    progress.finish()


class _LfsFile(NamedTuple):
    oid: str
    entry: LfsEntry
    chunk_ids: list[str]


class Inventory:
    """Every object of a store, read and sorted by kind. It needs no state."""

    def __init__(self, session: Session) -> None:
        self.sizes = dict(session.store.list_objects())
        self.damaged: dict[str, ObjectDamaged] = {}
        self.epoch = 0
        """The highest that any object carries."""
        self.has_lfs = False
        self.entries: dict[str, LogRecord] = {}
        self.checkpoints: list[Checkpoint] = []
        self.replica_markers: dict[str, str] = {}
        """The source that each names, by its content id."""
        self._segment_ids: list[str] = []
        self._listed_segments: dict[str, Segment] = {}
        self._lfs_files: list[_LfsFile] = []
        now = int(session.world.now())
        for id, frame in read_each(session, sorted(self.sizes), self.damaged):
            self.epoch = max(self.epoch, frame.epoch)
            with suppress(Malformed):
                self._note(id, frame, now)

    def is_sound(self, id: str) -> bool:
        return id in self.sizes and id not in self.damaged

    def segments(self) -> list[Segment]:
        """Every segment, each after those that it is known to build on. One that no manifest lists comes last."""
        segments = sorted(self._listed_segments.values(), key=lambda segment: segment.generation)
        for id in self._segment_ids:
            if id not in self._listed_segments:
                # Its number of objects is unknown. This one keeps it from being joined to other packs.
                segments.append(Segment(id, self.sizes[id], JOINABLE_OBJECTS + 1, (), ()))
        return segments

    def lfs_entries(self) -> dict[str, LfsEntry]:
        """An index entry for each LFS file whose chunks are all sound, by LFS id."""
        return {file.oid: file.entry for file in self._lfs_files if all(map(self.is_sound, file.chunk_ids))}

    def _note(self, id: str, frame: Frame, now: int) -> None:
        if frame.kind.startswith("lfs-"):
            self.has_lfs = True
        if frame.kind == "log":
            self.entries[id] = decode_entry(frame)
        elif frame.kind == "checkpoint":
            self.checkpoints.append(decode_checkpoint(frame))
        elif frame.kind == "manifest":
            self._listed_segments.update({segment.id: segment for segment in decode_manifest(frame).segments})
        elif frame.kind in ("pack", "table"):
            self._segment_ids.append(id)
        elif frame.kind == "lfs-file":
            file = decode_lfs_file(frame)
            self._lfs_files.append(
                _LfsFile(file.oid, LfsEntry(id, file.size, now), [chunk.id for chunk in file.chunks])
            )
        elif frame.kind == MARKER_KIND:
            self.replica_markers[id] = source_in_marker(frame)
