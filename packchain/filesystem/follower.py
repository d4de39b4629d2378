"""Keeping up with pushes behind a cache.

Each URL that is opened gets a new file system, and so sees the remote's newest state. With `simplecache::` or
`filecache::` before it, fsspec instead hands out the cache that this thread made for the same options earlier, with
the file system inside it. That one must therefore read the state again for each new URL.
"""

import threading
from weakref import WeakSet

from .remote_files import RemoteFiles


class Follower:
    """Holds a remote's files, and reads its state again on the first use after `mark_outdated`."""

    def __init__(self, files: RemoteFiles) -> None:
        self._files = files
        self._is_outdated = False
        self._lock = threading.Lock()
        _this_thread.followers.add(self)

    def mark_outdated(self) -> None:
        with self._lock:
            self._is_outdated = True

    def files(self) -> RemoteFiles:
        with self._lock:
            if self._is_outdated:
                self._files = self._files.refreshed()
                self._is_outdated = False
            return self._files


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.followers: WeakSet[Follower] = WeakSet()


_this_thread = _ThisThread()


def mark_followers_outdated() -> None:
    """Call this for each URL that fsspec is about to open. It makes no request."""
    for follower in _this_thread.followers:
        follower.mark_outdated()
