"""What the gateway asks of a remote, on either engine."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial

from packchain.chains.read.lfs_file import download
from packchain.chains.state.lfs_index import find_entries
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import BundleEngine
from packchain.git.folders import temporary_folder
from packchain.git.repository import Repository
from packchain.operations.bundles.fetch import fetch_bundles
from packchain.operations.bundles.layout import LFS, Bundles
from packchain.operations.bundles.lfs import BundleLfs
from packchain.operations.bundles.push import push_bundles
from packchain.operations.fetch.fetch import fetch
from packchain.operations.fetch.request import FetchRequest, FetchResult
from packchain.operations.files.branch_zip import check_may_zip, leave_newest_zips
from packchain.operations.lfs.upload import upload_files
from packchain.operations.push.push import PushOptions, PushResult, Refspec, push


class Chains:
    def __init__(self, session: Session) -> None:
        self.session = session

    def newest(self) -> Snapshot:
        return self.session.read_state()

    def fetch(self, repository: Repository, seen: Snapshot, request: FetchRequest) -> FetchResult:
        return fetch(self.session, repository, seen, request)

    def push(self, repository: Repository, refspecs: Sequence[Refspec], options: PushOptions, zip: bool) -> PushResult:
        listed = self.newest()
        if zip:
            check_may_zip(self.session)
        result = push(self.session, repository, listed, refspecs, options)
        if zip:
            leave_newest_zips(self.session, repository, result.pushed)
        return result

    def lfs_sizes(self, oids: Collection[str]) -> dict[str, int]:
        found = self.session.reading(lambda now: find_entries(self.session.records, now.state.lfs, oids))
        return {oid: entry.size for oid, entry in found.items() if entry.file}

    def read_lfs(self, oid: str) -> tuple[int, Iterator[bytes]]:
        return self.session.reading(lambda now: download(self.session.records, now.state, oid))

    def store_lfs(self, oid: str, path: str) -> None:
        for failure in upload_files(self.session, {oid: path}, self.newest()).failures.values():
            raise failure


class OfBundles:
    def __init__(self, session: Session) -> None:
        self.session = session
        self._bundles = Bundles(session)
        self._lfs = BundleLfs(self._bundles)

    def newest(self) -> Snapshot:
        state = self._bundles.existing().state
        return Snapshot(state, repr((state.refs, state.policy)))

    def fetch(self, repository: Repository, seen: Snapshot, request: FetchRequest) -> FetchResult:
        return fetch_bundles(self._bundles, repository, self._bundles.existing(), request)

    def push(self, repository: Repository, refspecs: Sequence[Refspec], options: PushOptions, zip: bool) -> PushResult:
        return push_bundles(self._bundles, repository, self._bundles.existing(), refspecs, options, zip=zip)

    def lfs_sizes(self, oids: Collection[str]) -> dict[str, int]:
        return {oid: found.size or 0 for oid in oids if (found := self._bundles.files.find(f"{LFS}/{oid}"))}

    def read_lfs(self, oid: str) -> tuple[int, Iterator[bytes]]:
        def pieces() -> Iterator[bytes]:
            with temporary_folder() as folder:
                self._lfs.save(oid, path := os.path.join(folder, oid))
                with open(path, "rb") as file:
                    yield from iter(partial(file.read, 1 << 20), b"")

        return self.lfs_sizes([oid]).get(oid, 0), pieces()

    def store_lfs(self, oid: str, path: str) -> None:
        self._lfs.upload(oid, path)


Engine = Chains | OfBundles


def engine_of(session: Session) -> tuple[Engine, Snapshot]:
    """With the newest state. Raises `RemoteNotFound` where there is no remote, so none is ever created."""
    with suppress(BundleEngine):
        return Chains(session), session.read_state()
    engine = OfBundles(session)
    return engine, engine.newest()
