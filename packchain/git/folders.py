"""Temporary folders that not even a killed run leaves for long.

Importing `tempfile` and `shutil` would add 4 ms to each push and fetch.
"""

import os
import re
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from packchain.system import long_path, machine_name, remove_file, try_lock, user_id

_is_ours = re.compile("tmp_gitwal-[0-9a-f]{16}").fullmatch
# A lock tells only its own machine that a folder is in use.
_IN_USE = f"in-use-on-{machine_name()}"
_ABANDONED_SECONDS = 3 * 24 * 3600


@contextmanager
def temporary_folder(parent: str | None = None) -> Iterator[str]:
    """Inside `parent` if that can be written."""
    if parent is None or not os.access(parent, os.W_OK):
        parent = _system_folder()
    clear_leftovers(parent)
    folder = os.path.join(parent, f"tmp_gitwal-{os.urandom(8).hex()}")
    try:
        os.mkdir(folder, 0o700)
        with open(os.path.join(folder, _IN_USE), "xb", buffering=0) as lock:
            with suppress(OSError):
                if try_lock(lock.fileno()):
                    lock.write(b"locked")
            yield folder
    finally:
        _remove(folder)


def clear_leftovers(parent: str | None = None) -> None:
    """Remove this user's folders whose process is gone. They may hold an encrypted remote's plain text."""
    with suppress(OSError):
        parent = parent or _system_folder()
        for name in filter(_is_ours, os.listdir(parent)):
            with suppress(OSError):
                if _is_abandoned(folder := os.path.join(parent, name)):
                    _remove(folder)


def _is_abandoned(folder: str) -> bool:
    status = os.lstat(folder)
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != user_id():
        return False
    with suppress(FileNotFoundError), open(os.path.join(folder, _IN_USE), "r+b") as lock:
        if lock.read():
            return try_lock(lock.fileno())
    # Release 1.0.0 or another machine made it, or it is not locked yet, so only its age can tell.
    return status.st_mtime < time.time() - _ABANDONED_SECONDS


def _system_folder() -> str:
    import tempfile

    return tempfile.gettempdir()


def _remove(top: str) -> None:
    """The lock goes last, so that the next run finishes a removal that was cut short."""
    for folder, _, files in os.walk(long_path(os.path.abspath(top)), topdown=False):
        with suppress(OSError):
            for name in sorted(files, key=_IN_USE.__eq__):
                remove_file(os.path.join(folder, name))
            os.rmdir(folder)
