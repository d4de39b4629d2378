"""A stream of pieces as a file that can seek."""

import io
import tempfile
from collections.abc import Iterator

_IN_MEMORY_BYTES = 16 << 20


class SeekableStream(io.RawIOBase):
    """A read-only file over a stream, which is downloaded only as far as it is read.

    What has arrived is kept for seeking back: in memory at first, then in an unnamed temporary file.
    """

    def __init__(self, size: int, pieces: Iterator[bytes]) -> None:
        self._size = size
        self._pieces = pieces
        self._downloaded = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._position = 0
        self._failure: Exception | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        position = origins[whence] + offset
        if position < 0:
            raise ValueError("negative seek position")
        self._position = position
        return position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._download_to(self._position + len(buffer))
        self._downloaded.seek(self._position)
        count = self._downloaded.readinto(buffer)
        self._position += count
        return count

    def close(self) -> None:
        self._downloaded.close()
        super().close()

    def _download_to(self, end: int) -> None:
        """Download the stream up to the offset `end`. After a failure, every later call fails in the same way."""
        if self._failure:
            raise self._failure
        downloaded = self._downloaded.seek(0, io.SEEK_END)
        # The stream verifies its checksum as it ends, so it is run out before the last byte is given.
        reads_last_byte = end >= self._size
        try:
            while downloaded < end or reads_last_byte:
                piece = next(self._pieces, None)
                if piece is None:
                    return
                downloaded += self._downloaded.write(piece)
        except Exception as error:
            self._failure = error
            raise
