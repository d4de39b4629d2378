"""The compare-and-swap of the state, made of nothing but renames, for machines that share no `flock`.

The *rename lock* is the folder `state.swap`. A writer takes it by renaming a folder that holds its new state to that
name, which fails while another writer's file is inside. It commits by moving its file out, over `state.yaml`.

A waiter evicts a holder by deleting that file. The holder then has nothing to commit, however long it was paused,
so an eviction is always safe.
"""

import errno
import time
from collections.abc import Callable
from contextlib import suppress

from packchain.backoff import delays
from packchain.errors import StoreUnavailable
from packchain.stores.interface import STATE_FILE, SwapConflict

from .folder import ROOT, Folder, temporary_name

LOCK_FOLDER = "state.swap"
# A waiter lists the lock this often, and evicts a holder that it finds there twice.
_EVICTION_CHECK_SECONDS = 2.0
_GIVE_UP_SECONDS = 90
_FIRST_PAUSE = 0.004
_LONGEST_PAUSE = 0.1
# The errors of a rename onto a folder that is in use. SFTP has no code for it, and SMB denies access.
_LOCK_IS_HELD = (errno.ENOTEMPTY, errno.EEXIST, errno.EPERM, errno.EACCES, errno.EBUSY, errno.ENOENT, errno.ESTALE)


def swap(folder: Folder, data: bytes, compare: Callable[[], None], *, is_first: bool) -> None:
    """Replace the state with `data`, under the lock.

    `compare` must raise `SwapConflict` unless the expected state is there. `is_first` says that none is expected.
    """
    # The new state's file and the folder around it have the same name, which is this writer's alone.
    name = temporary_name()
    staging_folder = name
    try:
        _stage(folder, name, data)
        with folder.locked():
            if folder.supports_rename_lock:
                _take_lock(folder, name)
                staging_folder = LOCK_FOLDER
            compare()
            _commit(folder, f"{staging_folder}/{name}", is_first)
    except BaseException:
        # Both are tried, since a signal can come between taking the lock and noting it.
        for path in (f"{LOCK_FOLDER}/{name}", f"{name}/{name}"):
            with suppress(OSError):
                folder.remove(path)
        raise
    finally:
        folder.tidy_folder(staging_folder)


def file_vanished(folder: Folder) -> StoreUnavailable:
    """The error for a temporary file that is gone too soon. A gc without a grace period clears even the newest."""
    return StoreUnavailable(f"a file vanished from {folder.name} as it was written; try again")


def _stage(folder: Folder, name: str, data: bytes) -> None:
    """Write the new state as the only file in a new folder."""
    try:
        folder.create_with_folder(f"{name}/{name}", data)
    except FileNotFoundError:
        if not folder.status(ROOT):
            raise
        raise file_vanished(folder) from None


def _take_lock(folder: Folder, name: str) -> None:
    """Rename the writer's folder to the lock's name, waiting for the holder and evicting one that stays too long."""
    deadline = time.monotonic() + _GIVE_UP_SECONDS
    next_check = time.monotonic() + _EVICTION_CHECK_SECONDS
    holders: set[str] = set()
    pauses = delays(_FIRST_PAUSE, _LONGEST_PAUSE)
    while True:
        try:
            folder.rename(name, LOCK_FOLDER)
            return
        except OSError as error:
            if error.errno not in _LOCK_IS_HELD or time.monotonic() > deadline:
                raise
            if error.errno == errno.ENOENT and not folder.status(name):
                raise file_vanished(folder) from None
        if time.monotonic() > next_check:
            holders = _evict(folder, holders)
            next_check = time.monotonic() + _EVICTION_CHECK_SECONDS
        try:
            # The lock may be free but still there, and not every file system renames onto an empty folder.
            folder.remove_folder(LOCK_FOLDER)
        except OSError:
            time.sleep(next(pauses))


def _evict(folder: Folder, earlier_holders: set[str]) -> set[str]:
    """Delete the file of a writer that held the lock at the last check too. Returns the names that were found."""
    holders = {name for name, _ in folder.entries(LOCK_FOLDER)}
    for name in holders & earlier_holders:
        with suppress(FileNotFoundError):
            folder.remove(f"{LOCK_FOLDER}/{name}")
    return holders


def _commit(folder: Folder, staged_file: str, is_first: bool) -> None:
    """Move the new state into place, which also frees the lock."""
    try:
        if is_first:
            folder.rename_to_new(staged_file, STATE_FILE)
        else:
            folder.rename(staged_file, STATE_FILE)
    except FileNotFoundError:
        # This writer was evicted. Or NFS repeated a rename that had worked, which the caller's next read shows.
        raise SwapConflict from None
    except FileExistsError:
        # Another machine has created the remote, and a cache hid that from the comparison.
        raise SwapConflict from None
