"""Temporary folders. Each holds a lock while it is in use, so a later run can remove those that a killed one left.

Importing `tempfile` and `shutil` would add 4 ms to each push and fetch.
"""

import os
import re
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from packchain.system import long_path, machine_name, remove_file, try_lock, user_id

_is_temporary_folder = re.compile("tmp_gitwal-[0-9a-f]{16}").fullmatch
# The name includes the machine's, since other machines that share the disk may not see the lock.
_LOCK_FILE = f"in-use-on-{machine_name()}"
_ABANDONED_SECONDS = 3 * 24 * 3600

# The names of this process's folders. A busy gateway has hundreds, and must not try the lock of each every time.
_own_folders: set[str] = set()


@contextmanager
def temporary_folder(parent: str | None = None) -> Iterator[str]:
    """Make a private folder that lasts for the block: in `parent` if that is writable, else in the system's."""
    if parent is None or not os.access(parent, os.W_OK):
        parent = _system_folder()
    clear_leftovers(parent)
    name = f"tmp_gitwal-{os.urandom(8).hex()}"
    folder = os.path.join(parent, name)
    _own_folders.add(name)
    try:
        os.mkdir(folder, 0o700)
        with open(os.path.join(folder, _LOCK_FILE), "xb", buffering=0) as lock:
            with suppress(OSError):
                if try_lock(lock.fileno()):
                    lock.write(b"locked")  # Tells a later run that the lock can be trusted.
            yield folder
    finally:
        _remove(folder)
        _own_folders.discard(name)


def clear_leftovers(parent: str | None = None) -> None:
    """Remove this user's folders whose process is gone. They may hold an encrypted remote's plain text."""
    with suppress(OSError):
        parent = parent or _system_folder()
        for name in filter(_is_temporary_folder, os.listdir(parent)):
            folder = os.path.join(parent, name)
            with suppress(OSError):
                if name not in _own_folders and _is_abandoned(folder):
                    _remove(folder)


def _is_abandoned(folder: str) -> bool:
    status = os.lstat(folder)
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != user_id():
        return False
    with suppress(FileNotFoundError), open(os.path.join(folder, _LOCK_FILE), "r+b") as lock:
        if lock.read():
            return try_lock(lock.fileno())
    # Release 1.0.0 or another machine made it, or it is not locked yet, so only its age can tell.
    return status.st_mtime < time.time() - _ABANDONED_SECONDS


def _system_folder() -> str:
    import tempfile

    return tempfile.gettempdir()


def _remove(top: str) -> None:
    """Remove a folder and all in it. The lock file goes last, so that the next run finishes an interrupted removal."""
    for folder, _, files in os.walk(long_path(os.path.abspath(top)), topdown=False):
        with suppress(OSError):
            for name in sorted(files, key=lambda name: name == _LOCK_FILE):
                remove_file(os.path.join(folder, name))
            os.rmdir(folder)
