"""Looking up the call stack, for two things that fsspec does not tell a file system.

Those are whether a URL is one of a list, and whether a cache is calling. Each decides which revision is read.
"""

import sys
from collections.abc import Iterator
from types import FrameType


def calling_frames() -> Iterator[FrameType]:
    """Yield this thread's stack frames, innermost first."""
    frame: FrameType | None = sys._getframe(1)
    while frame:
        yield frame
        frame = frame.f_back
