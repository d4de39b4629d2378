"""Logs a pack or an archive as a summary, in place of its bytes."""

import struct

from packchain.text import plural

from .lines import Emit

PACK_SIGNATURE = b"PACK"
_PACK_HEADER = struct.Struct(">4sII")


class BulkData:
    """Counts the bytes of one pack or archive. It logs the start as well as the end, so that a stall shows."""

    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self._header = b""
        self._size = 0
        self._pkt_lines = 0

    @property
    def started(self) -> bool:
        return self._size > 0

    def add_pkt_line(self, data: bytes) -> None:
        self._pkt_lines += 1
        self.add(data)

    def add(self, data: bytes) -> None:
        self._size += len(data)
        missing = _PACK_HEADER.size - len(self._header)
        if missing:
            self._header += data[:missing]
            if len(self._header) == _PACK_HEADER.size:
                self._log_start()

    def finish(self) -> None:
        """Log the total, if there was any data, and get ready for the next transfer."""
        if self.started:
            kind = "pack" if self._header.startswith(PACK_SIGNATURE) else "data"
            framing = f" in {plural(self._pkt_lines, 'pkt-line')}" if self._pkt_lines else ""
            self._emit(f"({kind} ends: {plural(self._size, 'byte')}{framing})")
        self._header = b""
        self._size = 0
        self._pkt_lines = 0

    def _log_start(self) -> None:
        signature, version, objects = _PACK_HEADER.unpack(self._header)
        if signature == PACK_SIGNATURE:
            self._emit(f"(pack begins: version {version}, {plural(objects, 'object')})")
        else:
            self._emit("(data begins)")
