"""LFS files in a remote of bundles: each whole, under its id."""

import hashlib
import os
import threading
from contextlib import suppress

from packchain.errors import RemoteDamaged, lfs_file_missing, wrong_lfs_content
from packchain.stores.interface import is_content_id
from packchain.text import printable

from .layout import LFS, Bundles


class BundleLfs:
    def __init__(self, bundles: Bundles, exists: bool = True) -> None:
        self._bundles = bundles
        self._exists = exists
        self._creating = threading.Lock()

    def sizes(self) -> dict[str, int]:
        return {entry.name: entry.size or 0 for entry in self._bundles.files.walk(LFS) if is_content_id(entry.name)}

    def upload(self, oid: str, path: str) -> None:
        with self._creating:  # Git-lfs comes before the first push.
            if not self._exists:
                self._bundles.create(wants_encryption=self._bundles.session.settings.key_file is not None)
                self._exists = True
        found = self._bundles.files.find(f"{LFS}/{oid}")
        if not found or found.size != os.path.getsize(path):
            if _id_of(path) != oid:
                raise wrong_lfs_content(printable(path), oid)
            self._bundles.files.upload(f"{LFS}/{oid}", path)

    def save(self, oid: str, path: str) -> None:
        try:
            if not self._bundles.files.download(f"{LFS}/{oid}", path):
                raise lfs_file_missing(oid)
            if _id_of(path) != oid:
                raise RemoteDamaged(f"the remote's {LFS}/{oid} is damaged; delete it, and run `git lfs push --all`")
        except BaseException:
            with suppress(OSError):
                os.unlink(path)
            raise


def _id_of(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
