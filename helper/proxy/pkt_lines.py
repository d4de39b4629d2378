"""Cuts a byte stream into pkt-lines."""

import re
from io import BytesIO
from typing import Protocol

from packchain.text import plural, to_text

from .bulk import PACK_SIGNATURE, BulkData
from .lines import Emit, LineReader

_LENGTH_SIZE = 4
# Four hex digits. The lengths 0 to 2 are markers, and 3 is not valid.
_LENGTH = re.compile(rb"(?!0003)[0-9a-fA-F]{4}")
_MARKERS = {"0000": "flush", "0001": "delim", "0002": "response-end"}


class Payloads(Protocol):
    """Logs the payloads of one stream's pkt-lines."""

    def show(self, length: str, payload: bytes) -> None:
        """Log one pkt-line. `length` is its four hex digits, as they were sent."""

    def finish(self) -> None:
        """Log whatever was held back: the message is over."""


def describe(label: str, payload: bytes) -> str:
    """The log entry for a payload of text: the label, then the text without its final newline."""
    text = to_text(payload.removesuffix(b"\n"))
    return f"{label} {text}" if text else label


class TextPayloads:
    """Logs each payload as a line of text."""

    def __init__(self, emit: Emit) -> None:
        self._emit = emit

    def show(self, length: str, payload: bytes) -> None:
        self._emit(describe(length, payload))

    def finish(self) -> None:
        """Text is never held back."""


class PktLineReader:
    """Reads pkt-lines until a raw pack or garbage ends the framing, then only counts bytes."""

    def __init__(self, emit: Emit, payloads: Payloads) -> None:
        self._emit = emit
        self._payloads = payloads
        self._packet = bytearray()
        self._expected_size = _LENGTH_SIZE
        self._is_framed = True
        self._stray_line: LineReader | None = None
        self._unframed = BulkData(emit)

    def feed(self, data: bytes) -> None:
        """Decode the next bytes of the stream, which may end anywhere in a pkt-line."""
        source = BytesIO(data)
        while source.tell() < len(data):
            if self._is_framed:
                self._read_packet(source)
            elif self._stray_line is None:
                self._unframed.add(source.read())
            else:
                line = self._stray_line.read_line(source)
                if line is not None:
                    self._stray_line = None

    def finish(self) -> None:
        """Log whatever is unfinished: a pkt-line, a stray line or a raw pack."""
        self._payloads.finish()
        if self._packet:
            self._emit(f"(pkt-line cut short after {plural(len(self._packet), 'byte')})")
            self._start_packet()
        if self._stray_line:
            self._stray_line.finish()
        self._unframed.finish()

    def _read_packet(self, source: BytesIO) -> None:
        """Read on in the current pkt-line: first its length, then its payload. Log it once it is whole."""
        self._packet += source.read(self._expected_size - len(self._packet))
        if len(self._packet) < self._expected_size:
            return
        packet = bytes(self._packet)
        if not _LENGTH.match(packet):
            self._start_packet()
            self._leave_framing(packet)
            return
        length = packet[:_LENGTH_SIZE].decode()
        self._expected_size = int(length, 16)
        if len(packet) < self._expected_size:
            return
        self._start_packet()
        if length in _MARKERS:
            self._payloads.finish()
            self._emit(f"{length} ({_MARKERS[length]})")
        else:
            self._payloads.show(length, packet[_LENGTH_SIZE:])

    def _start_packet(self) -> None:
        self._packet.clear()
        self._expected_size = _LENGTH_SIZE

    def _leave_framing(self, start: bytes) -> None:
        """Stop expecting pkt-lines. `start` is the four bytes that were no length."""
        self._payloads.finish()
        self._is_framed = False
        if start != PACK_SIGNATURE:
            # The first stray line is usually the explanation: a login banner, an error page.
            self._stray_line = LineReader(lambda text: self._emit(f"(not a pkt-line) {text}"))
        self.feed(start)
