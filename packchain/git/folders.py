"""Temporary folders. Importing `tempfile` and `shutil` would add 4 ms to each push and fetch."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def temporary_folder(parent: str | None = None) -> Iterator[str]:
    """Inside `parent` if that can be written. `git gc` clears a `tmp_` folder that SIGKILL left there."""
    if parent is None or not os.access(parent, os.W_OK):
        import tempfile

        parent = tempfile.gettempdir()
    folder = os.path.join(parent, f"tmp_gitwal-{os.urandom(8).hex()}")
    try:
        os.mkdir(folder, 0o700)
        yield folder
    finally:
        _remove(folder)


def _remove(top: str) -> None:
    for folder, _, files in os.walk(top, topdown=False):
        with suppress(OSError):
            for name in files:
                os.unlink(os.path.join(folder, name))
            os.rmdir(folder)
