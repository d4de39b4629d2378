"""Checks that a store honours conditional writes, before a remote depends on them.

Each check has a scratch key that no one else uses, so the checks run side by side in two round trips, and
any number of clients may probe at once. This shows that conditions are read, not that they are atomic.
"""

import os
import re

from packchain.errors import StoreError, UnfitStore
from packchain.stores.interface import SwapConflict
from packchain.stores.wrappers.retries import retry
from packchain.tasks import Task

from .client import BucketClient
from .failures import KeyMissing, NotImplementedByStore

PROBE_FOLDER = ".gitwal-probe"
is_probe_name = re.compile("[0-9a-f]{32}").fullmatch


class Probe:
    """One test of a store's conditional writes, on three new scratch keys in `folder`."""

    def __init__(self, client: BucketClient, folder: str, store_name: str) -> None:
        self.keys = [f"{folder}/{os.urandom(16).hex()}" for _ in range(3)]
        self.needs_bare_etags = False
        self._client = client
        self._store_name = store_name

    def run(self) -> None:
        """Raise `UnfitStore` unless the store passes every check. Either way, the caller must remove `keys`."""
        checks = (self._check_second_create, self._check_wrong_version, self._check_right_version)
        tasks = [Task(check, key) for check, key in zip(checks, self.keys, strict=True)]
        failures: list[StoreError] = []
        for task in tasks:
            try:
                task.result()
            except NotImplementedByStore:
                failures.append(self._unfit("does not implement conditional writes"))
            except StoreError as failure:
                failures.append(failure)
        if failures:
            raise failures[0]

    def _check_second_create(self, key: str) -> None:
        self._create(key)
        if self._try_write(key, b"second", None):
            raise self._unfit("ignores conditional writes (it overwrote a key that had to be new)")

    def _check_wrong_version(self, key: str) -> None:
        self._expect_refusal(key, _wrong_version(self._create(key)))

    def _check_right_version(self, key: str) -> None:
        version = self._create(key)
        if self._write_and_confirm(key, b"second", version):
            return
        if self._client.may_need_bare_etags:
            bare = version.strip('"')
            self._expect_refusal(key, _wrong_version(bare))
            if self._write_and_confirm(key, b"second", bare):
                self.needs_bare_etags = True
                return
        raise self._unfit("rejects conditional writes that name the right version")

    def _expect_refusal(self, key: str, wrong_version: str) -> None:
        if self._try_write(key, b"wrong", wrong_version):
            raise self._unfit("ignores conditional writes (it accepted the wrong version of a key)")

    def _create(self, key: str) -> str:
        version = self._write_and_confirm(key, b"first", None)
        if not version:
            raise self._unfit("rejects conditional writes to new keys")
        return version

    def _try_write(self, key: str, data: bytes, expected: str | None) -> str | None:
        """Write conditionally. Returns the new version, or None if the store refuses the condition.

        Each write is retried by itself: starting a whole check again would never get past one write a second.
        """
        try:
            return retry(lambda: self._client.put_if(key, data, expected))
        except SwapConflict:
            return None

    def _write_and_confirm(self, key: str, data: bytes, expected: str | None) -> str | None:
        """Like `_try_write`, but read the key after a refusal: it may be the retry of a write whose reply was lost."""
        version = self._try_write(key, data, expected)
        if version:
            return version
        try:
            stored = retry(lambda: self._client.get(key))
        except KeyMissing:
            return None
        return stored.version if stored.data == data else None

    def _unfit(self, problem: str) -> UnfitStore:
        return UnfitStore(
            f"the store behind {self._store_name} {problem}, so pushes could overwrite each other; "
            "use a store that supports them"
        )


def _wrong_version(version: str) -> str:
    """The version with its last character changed: wrong, but well formed, so that its shape cannot be refused."""
    last_before_quote = r'[^"](?="?$)'
    return re.sub(last_before_quote, lambda last: "1" if last[0] == "0" else "0", version)
