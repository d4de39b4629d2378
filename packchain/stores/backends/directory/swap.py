"""Replacing the state with nothing but renames, for machines that share no `flock`.

The lock is a folder that holds the new state, and committing is moving that file out of it. So a holder that
has been evicted cannot commit, however long it was paused, and evicting one is always safe.
"""

import errno
import time
from collections.abc import Callable
from contextlib import suppress

from packchain.errors import StoreUnavailable
from packchain.stores.interface import STATE_FILE, SwapConflict

from .folder import ROOT, Folder, temporary_name

FENCE = "state.swap"
PATIENCE_SECONDS = 4.0
_GIVE_UP_SECONDS = 90
# How a rename onto a folder in use fails. SFTP has no word for it, and SMB denies access.
_TAKEN = (errno.ENOTEMPTY, errno.EEXIST, errno.EPERM, errno.EACCES, errno.EBUSY, errno.ENOENT, errno.ESTALE)


def swap(folder: Folder, data: bytes, compare: Callable[[], None]) -> None:
    """`compare` raises `SwapConflict` unless the expected state is there."""
    own = temporary_name()
    held = f"{own}/{own}"
    try:
        try:
            folder.create_with_folder(held, data)
        except FileNotFoundError:
            if not folder.status(ROOT):
                raise
            raise _vanished(folder) from None
        with folder.locked():
            if folder.can_fence:
                _take_fence(folder, own)
                held = f"{FENCE}/{own}"
            compare()
            try:
                folder.rename(held, STATE_FILE)
            except FileNotFoundError:
                raise SwapConflict from None  # Evicted; or NFS replayed the rename, which the caller finds out.
    except BaseException:
        # A signal can come between taking the fence and noting it.
        for path in (f"{FENCE}/{own}", f"{own}/{own}"):
            with suppress(OSError):
                folder.remove(path)
        raise
    finally:
        folder.tidy_folder(held.partition("/")[0])


def _take_fence(folder: Folder, own: str) -> None:
    started = looked = time.monotonic()
    holders: set[str] = set()
    pause = 0.002
    while True:
        try:
            return folder.rename(own, FENCE)
        except OSError as error:
            if error.errno not in _TAKEN or time.monotonic() > started + _GIVE_UP_SECONDS:
                raise
            if error.errno == errno.ENOENT and not folder.status(own):
                raise _vanished(folder) from None
        if time.monotonic() > looked + PATIENCE_SECONDS / 2:
            holders, looked = _evict(folder, holders), time.monotonic()
        with suppress(OSError):  # Not every rename replaces an empty folder.
            folder.remove_folder(FENCE)
            continue
        time.sleep(pause := min(2 * pause, 0.1))


def _evict(folder: Folder, seen_before: set[str]) -> set[str]:
    """Remove whoever has held the fence since the last look, and return who holds it now."""
    holders = {name for name, _ in folder.entries(FENCE)}
    for name in holders & seen_before:
        with suppress(FileNotFoundError):
            folder.remove(f"{FENCE}/{name}")
    return holders


def _vanished(folder: Folder) -> StoreUnavailable:
    """A collector without grace clears even the newest temporary folders."""
    return StoreUnavailable(f"a file vanished from {folder.name} as it was written; try again")
