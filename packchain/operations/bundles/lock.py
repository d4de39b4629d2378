"""A ref's lock, as git-remote-s3 takes it: an empty file that expires. A paused holder can outlast it."""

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
WAIT_SECONDS = 10


def is_stale(locked_at: float | None) -> bool:
    return locked_at is not None and time.time() - locked_at > EXPIRY_SECONDS


@contextmanager
def locked(bundles: Bundles, ref: str) -> Iterator[None]:
    files, name = bundles.files, f"{ref}/{LOCK}"
    deadline = time.monotonic() + WAIT_SECONDS
    pauses = delays(0.02, 0.5)
    while not files.create(name):
        if (lock := files.find(name)) and is_stale(lock.modified):
            files.delete(name)
        elif time.monotonic() > deadline:
            raise Refused(
                f"another push holds the lock of {printable(ref)}; try again, as it expires in {EXPIRY_SECONDS} seconds"
            )
        time.sleep(next(pauses))
    done = threading.Event()

    def renew() -> None:
        while not done.wait(EXPIRY_SECONDS / 3):
            with suppress(GitwalError):
                files.write(name, b"")

    renewing = Task(renew)
    try:
        yield
    finally:
        done.set()
        renewing.result()
        with suppress(GitwalError):  # What was done under it stands, and it expires.
            files.delete(name)
