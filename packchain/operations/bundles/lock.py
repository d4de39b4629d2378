"""A ref's lock, as git-remote-s3 takes it: an empty file that expires.

This is weaker than packchain's swap, since a holder that is paused can outlast its lock.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from packchain.backoff import delays
from packchain.errors import GitwalError, Refused
from packchain.tasks import Task
from packchain.text import printable

from .layout import LOCK, Bundles

EXPIRY_SECONDS = 60
RENEWAL_SECONDS = 20
WAIT_SECONDS = 10


def is_stale(locked_at: float | None) -> bool:
    return locked_at is not None and time.time() - locked_at > EXPIRY_SECONDS


@contextmanager
def locked(bundles: Bundles, ref: str) -> Iterator[None]:
    """Hold a ref's lock for the length of the block, and renew it meanwhile. A stale lock is broken."""
    name = f"{ref}/{LOCK}"
    _acquire(bundles, ref, name)
    done = threading.Event()

    def renew() -> None:
        while not done.wait(RENEWAL_SECONDS):
            with suppress(GitwalError):
                bundles.files.write(name, b"")

    renewing = Task(renew)
    try:
        yield
    finally:
        done.set()
        renewing.result()
        with suppress(GitwalError):  # What was done under the lock stands, and the lock will expire.
            bundles.files.delete(name)


def _acquire(bundles: Bundles, ref: str, name: str) -> None:
    deadline = time.monotonic() + WAIT_SECONDS
    pauses = delays(0.02, 0.5)
    while not bundles.files.create(name):
        lock = bundles.files.find(name)
        if lock and is_stale(lock.modified):
            bundles.files.delete(name)
        elif time.monotonic() > deadline:
            raise Refused(
                f"another push holds the lock of {printable(ref)}; try again, as it expires in {EXPIRY_SECONDS} seconds"
            )
        time.sleep(next(pauses))
