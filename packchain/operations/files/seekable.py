"""A stream of pieces as a file that can seek."""

import io
import tempfile
from collections.abc import Iterator

_IN_MEMORY_BYTES = 16 << 20


class SeekableStream(io.RawIOBase):
    """It downloads as far as is read. What has come is kept, beyond a limit in a temporary file with no name."""

    def __init__(self, size: int, pieces: Iterator[bytes]) -> None:
        self._size = size
        self._pieces = pieces
        self._kept = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._position = 0
        self._failure: Exception | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._size)[whence]) < 0:
            raise ValueError("negative seek position")
        self._position = position
        return position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._download_to(self._position + len(buffer))
        self._kept.seek(self._position)
        count = self._kept.readinto(buffer)
        self._position += count
        return count

    def close(self) -> None:
        self._kept.close()
        super().close()

    def _download_to(self, end: int) -> None:
        """The last byte is given only once the checksum has held."""
        if self._failure:
            raise self._failure
        kept = self._kept.seek(0, io.SEEK_END)
        try:
            while (kept < end or end >= self._size) and (piece := next(self._pieces, None)) is not None:
                kept += self._kept.write(piece)
        except Exception as error:
            self._failure = error
            raise
