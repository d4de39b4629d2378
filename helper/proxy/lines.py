"""Decodes the plain lines of the remote helper protocol."""

import re
from collections.abc import Callable
from io import BytesIO

from packchain.text import plural, to_text

Emit = Callable[[str], None]
"""Writes one entry to the log."""

MAX_LINE = 1 << 16
_FAST_IMPORT_DATA = re.compile(rb"data ([0-9]{1,18})")


class LineReader:
    """Logs a stream line by line, however it is cut into chunks. It skips the content of fast-import's `data`."""

    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self._line = bytearray()
        self._line_size = 0
        self._content_left = 0

    def read_line(self, source: BytesIO) -> bytes | None:
        """Consume at most one line. If it is complete, log it and return it without its ending."""
        if self._content_left:
            self._content_left -= len(source.read(self._content_left))
            return None
        piece = source.readline()
        self._line_size += len(piece)
        self._line += piece[: MAX_LINE - len(self._line)]
        if not piece.endswith(b"\n"):
            return None
        line = bytes(self._line).removesuffix(b"\n")
        # `import` and `export` carry whole files, which may hold anything, commands included.
        data_command = _FAST_IMPORT_DATA.fullmatch(line)
        if data_command:
            self._content_left = int(data_command[1])
        self._log_line(line, " (content not shown)" if self._content_left else "")
        return line.removesuffix(b"\r")

    def finish(self) -> None:
        """Log an unfinished line or `data` block."""
        if self._content_left:
            self._emit(f"(the content lacks its last {plural(self._content_left, 'byte')})")
            self._content_left = 0
        if self._line_size:
            self._log_line(bytes(self._line), " (no newline)")

    def _log_line(self, line: bytes, remark: str) -> None:
        if self._line_size > MAX_LINE:
            # Part of a line cannot be masked reliably.
            self._emit(f"(a line of {plural(self._line_size, 'byte')}){remark}")
        else:
            self._emit((to_text(line) or "(blank line)") + remark)
        self._line.clear()
        self._line_size = 0
