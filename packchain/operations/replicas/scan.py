"""Reading every object of a replica, for `gitwal replicate --verify`."""

from contextlib import suppress

from packchain.chains.state.session import Session
from packchain.formats.fields import Malformed
from packchain.formats.frame import Frame
from packchain.formats.log import LogRecord, decode_checkpoint, decode_entry

from .marker import MARKER_KIND, remote_in_marker


class Scan:
    """Which objects of a replica are sound, and what they tell of it if its state cannot."""

    def __init__(self, replica: Session) -> None:
        self.sound: set[str] = set()
        self.remote_ids: set[str] = set()
        """The remotes that its log entries, checkpoints and markers belong to."""
        self.newest_entries: dict[str, LogRecord] = {}
        """The log entries with the highest sequence, by content id. Only rival pushes leave more than one."""
        self.ids = sorted(item.id for item in replica.store.list_objects())

        progress = replica.count("Reading", len(self.ids), "objects")
        for id, frame in replica.records.stream_sound(self.ids, lambda frame: frame, lambda _: progress.add(1)):
            self.sound.add(id)
            with suppress(Malformed):
                self._note(id, frame)
            progress.add(1)
        progress.finish()

    def _note(self, id: str, frame: Frame) -> None:
        if frame.kind == MARKER_KIND:
            self.remote_ids.add(remote_in_marker(frame))
        elif frame.kind == "checkpoint":
            self.remote_ids.add(decode_checkpoint(frame).remote)
        elif frame.kind == "log":
            self._note_entry(id, decode_entry(frame))

    def _note_entry(self, id: str, entry: LogRecord) -> None:
        self.remote_ids.add(entry.remote)
        highest = max((other.sequence for other in self.newest_entries.values()), default=0)
        if entry.sequence > highest:
            self.newest_entries = {id: entry}
        elif entry.sequence == highest:
            self.newest_entries[id] = entry
