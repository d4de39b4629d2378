"""LFS files in a remote of bundles. Each is stored whole, under its id."""

import hashlib
import os
from collections.abc import Collection, Mapping
from contextlib import suppress

from packchain.errors import GitwalError, RemoteDamaged, explain_os_error, lfs_file_missing, wrong_lfs_content
from packchain.stores.interface import is_content_id
from packchain.tasks import map_ahead
from packchain.text import printable

from .layout import LFS, Bundles

_TRANSFERS_AT_ONCE = 8
# For more files than this, one listing of them all costs less than a request for each.
_MOST_LOOKED_UP = 64


class BundleLfs:
    """The LFS files of one remote. Any number of threads may use it."""

    def __init__(self, bundles: Bundles) -> None:
        self._files = bundles.files

    def all_sizes(self) -> dict[str, int]:
        return {entry.name: entry.size or 0 for entry in self._files.walk(LFS) if is_content_id(entry.name)}

    def sizes(self, oids: Collection[str]) -> dict[str, int]:
        """The size of each of these files that the remote has."""
        if len(oids) > _MOST_LOOKED_UP:
            stored = self.all_sizes()
            return {oid: stored[oid] for oid in oids if oid in stored}
        entries = map_ahead(self._files.find, map(_name_of, oids), _TRANSFERS_AT_ONCE)
        return {oid: entry.size or 0 for oid, entry in zip(oids, entries, strict=True) if entry}

    def is_in_use(self) -> bool:
        return any(entry.name == LFS for entry in self._files.entries(""))

    def upload_all(self, paths: Mapping[str, str]) -> dict[str, GitwalError]:
        """Upload local files, given by LFS id. Returns the failures, by LFS id."""

        def attempt(oid: str) -> GitwalError | None:
            try:
                self._upload(oid, paths[oid])
            except GitwalError as error:
                return error
            except OSError as error:
                return explain_os_error(error)
            return None

        errors = map_ahead(attempt, paths, _TRANSFERS_AT_ONCE)
        return {oid: error for oid, error in zip(paths, errors, strict=True) if error}

    def save(self, oid: str, path: str) -> None:
        """Download a file and check it. After a failure there is nothing at the path."""
        try:
            if not self._files.download(_name_of(oid), path):
                raise lfs_file_missing(oid)
            if _id_of(path) != oid:
                raise RemoteDamaged(f"the remote's {_name_of(oid)} is damaged; delete it, and run `git lfs push --all`")
        except BaseException:
            with suppress(OSError):
                os.unlink(path)
            raise

    def delete(self, oid: str) -> None:
        self._files.delete(_name_of(oid))

    def replace(self, oid: str, path: str) -> None:
        """Upload a local file, whether or not the remote has one of that id."""
        if _id_of(path) != oid:
            raise wrong_lfs_content(printable(path), oid)
        self._files.upload(_name_of(oid), path)

    def _upload(self, oid: str, path: str) -> None:
        stored = self._files.find(_name_of(oid))
        if stored is None or stored.size != os.path.getsize(path):
            self.replace(oid, path)


def _name_of(oid: str) -> str:
    return f"{LFS}/{oid}"


def _id_of(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
