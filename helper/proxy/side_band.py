"""Decodes the server's pkt-lines, whose first byte may name a side band."""

from packchain.text import to_text

from .bulk import BulkData
from .lines import MAX_LINE, Emit
from .pkt_lines import PktLineReader, TextPayloads, describe

_DATA = b"\1"
_PROGRESS = b"\2"
_ERROR = b"\3"


class SideBandPayloads:
    """Logs a server's payloads by band: data, progress or error. `service` tells what the data band carries."""

    def __init__(self, emit: Emit, service: bytes) -> None:
        self._emit = emit
        self._service = service
        self._bulk = BulkData(emit)
        self._push_report = PktLineReader(self._emit_nested, TextPayloads(self._emit_nested))
        self._unfinished_message = bytearray()

    def show(self, length: str, payload: bytes) -> None:
        band, data = payload[:1], payload[1:]
        if band == _DATA:
            self._show_data(f"{length} (band 1)", data)
        elif band == _PROGRESS:
            self._show_message(f"{length} (band 2)", data)
        elif band == _ERROR:
            self._emit(describe(f"{length} (band 3)", data))
        else:
            self._emit(describe(length, payload))

    def finish(self) -> None:
        if self._unfinished_message:
            self._emit(describe("(band 2, no newline)", bytes(self._unfinished_message)))
            self._unfinished_message.clear()
        self._push_report.finish()
        self._bulk.finish()

    def _emit_nested(self, text: str) -> None:
        self._emit(f"  {text}")

    def _show_data(self, label: str, data: bytes) -> None:
        if not data:
            self._emit(f"{label} (keepalive)")
        elif self._service == b"git-receive-pack":
            self._emit(label)
            self._push_report.feed(data)
        elif self._is_response_line(data):
            self._emit(describe(label, data))
        else:
            self._bulk.add_pkt_line(data)

    def _is_response_line(self, data: bytes) -> bool:
        """Whether band 1 carries a line of text here. With `sideband-all`, the lines before the pack travel on it."""
        before_pack = self._service == b"git-upload-pack" and not self._bulk.started
        return before_pack and data.endswith(b"\n") and to_text(data[:-1]).isprintable()

    def _show_message(self, label: str, data: bytes) -> None:
        """Log the whole lines of a progress message, and keep the rest. A server may cut it inside a credential."""
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        if end:
            self._emit(describe(label, bytes(self._unfinished_message) + data[:end]))
            self._unfinished_message.clear()
        else:
            self._emit(f"{label} (continued below)")
        free_bytes = MAX_LINE - len(self._unfinished_message)
        self._unfinished_message += data[end : end + free_bytes]
