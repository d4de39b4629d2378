"""Reading a store object by object, for when nothing else tells what is in it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged
from packchain.formats.fields import Malformed
from packchain.formats.frame import Frame
from packchain.formats.lfs import LfsEntry, decode_lfs_file
from packchain.formats.log import Checkpoint, LogRecord, decode_checkpoint, decode_entry
from packchain.formats.manifest import Segment, decode_manifest
from packchain.formats.segment_header import JOINABLE_OBJECTS


def read_each(session: Session, ids: Sequence[str], damaged: dict[str, ObjectDamaged]) -> Iterator[tuple[str, Frame]]:
    def note(error: ObjectDamaged) -> None:
        damaged[error.content_id] = error

    progress = session.count("Reading", len(ids), "objects")
    for found in session.records.stream_sound(ids, lambda frame: frame, note):
        yield found
        progress.add(1)
    progress.finish()


class Inventory:
    """What the sound objects of a store say of themselves."""

    def __init__(self, session: Session) -> None:
        self.sizes = dict(session.store.list_objects())
        self.damaged: dict[str, ObjectDamaged] = {}
        self.epoch = 0
        self.has_lfs = False
        self.entries: dict[str, LogRecord] = {}
        self.checkpoints: list[Checkpoint] = []
        self._headers: list[str] = []
        self._listed: dict[str, Segment] = {}
        self._lfs_files: list[tuple[str, LfsEntry, list[str]]] = []
        now = int(session.world.now())
        for id, frame in read_each(session, sorted(self.sizes), self.damaged):
            self.epoch = max(self.epoch, frame.epoch)
            with suppress(Malformed):
                self._note(id, frame, now)

    def is_sound(self, id: str) -> bool:
        return id in self.sizes and id not in self.damaged

    def segments(self) -> list[Segment]:
        """Every pack, in the likeliest order. One that no manifest lists comes last."""
        unlisted = (
            Segment(id, self.sizes[id], JOINABLE_OBJECTS + 1, (), ()) for id in self._headers if id not in self._listed
        )
        return [*sorted(self._listed.values(), key=lambda segment: segment.generation), *unlisted]

    def lfs_entries(self) -> dict[str, LfsEntry]:
        return {oid: entry for oid, entry, chunks in self._lfs_files if all(map(self.is_sound, chunks))}

    def _note(self, id: str, frame: Frame, now: int) -> None:
        self.has_lfs |= frame.kind.startswith("lfs-")
        match frame.kind:
            case "log":
                self.entries[id] = decode_entry(frame)
            case "checkpoint":
                self.checkpoints.append(decode_checkpoint(frame))
            case "manifest":
                self._listed.update((segment.id, segment) for segment in decode_manifest(frame).segments)
            case "pack" | "table":
                self._headers.append(id)
            case "lfs-file":
                file = decode_lfs_file(frame)
                self._lfs_files.append((file.oid, LfsEntry(id, file.size, now), [chunk.id for chunk in file.chunks]))
