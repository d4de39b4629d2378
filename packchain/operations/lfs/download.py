"""Downloading the LFS files of a packchain remote."""

import os
from collections.abc import Collection
from contextlib import suppress

from packchain.chains.read.lfs_file import download
from packchain.chains.state.lfs_index import find_entries
from packchain.chains.state.session import Session, Snapshot
from packchain.formats.lfs import decode_lfs_file


def save_file(session: Session, listed: Snapshot, oid: str, path: str) -> None:
    """Write an LFS file to a local path, and check it. After a failure there is no file at that path."""

    def save(snapshot: Snapshot) -> None:
        _, pieces = download(session.records, snapshot.state, oid)
        with open(path, "wb") as file:
            file.writelines(pieces)

    try:
        session.reading(save, listed)
    except BaseException:
        with suppress(OSError):
            os.unlink(path)
        raise


def prefetch_files(session: Session, listed: Snapshot, oids: Collection[str]) -> None:
    """Read the records of these files into the cache, all at once. The record of a small file holds all of it."""
    entries = find_entries(session.records, listed.state.lfs, oids).values()
    session.records.get_many([entry.file for entry in entries if entry.file], decode_lfs_file)
