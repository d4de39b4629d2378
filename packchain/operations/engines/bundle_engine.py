"""The engine that stores each ref whole, as a stock git bundle, in the layout of git-remote-s3."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from packchain.chains.state.session import Session, Snapshot
from packchain.errors import GitwalError, Refused, UnsupportedByBundles, lfs_file_missing
from packchain.formats.state import Policy, State
from packchain.git.folders import temporary_folder
from packchain.git.repository import Repository
from packchain.operations.bundles import doctor, protect, purge, refs, status
from packchain.operations.bundles.fetch import fetch_bundles, receive
from packchain.operations.bundles.layout import Bundles
from packchain.operations.bundles.lfs import BundleLfs
from packchain.operations.bundles.push import push_bundles
from packchain.operations.compact.compact import nothing_compacted
from packchain.operations.doctor.search import StoredIds, starting_with
from packchain.operations.fetch.request import FetchRequest, FetchResult, Want
from packchain.operations.gc.gc import idle_report
from packchain.operations.lfs.ranges import slice_pieces
from packchain.operations.lfs.upload import Uploaded
from packchain.operations.push.request import PushOptions, PushResult, Update
from packchain.reports import CompactReport, DoctorReport, GcReport, RefChange, RemoteSettings, Status
from packchain.stores.location import BUNDLE_ENGINE

from .interface import Engine

_PIECE_BYTES = 1 << 20


class BundleEngine(Engine):
    """Hands each request to the module of `operations.bundles` that serves it. `Engine` documents the methods."""

    name = BUNDLE_ENGINE
    lists_peeled_tags = False
    has_atomic_pushes = False
    has_shallow_fetches = False

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        session.store.require(encrypted=False)
        self._bundles = Bundles(session)
        self._lfs = BundleLfs(self._bundles)

    def packchain_session(self, unsupported_reason: str) -> Session:
        raise UnsupportedByBundles(unsupported_reason)

    def find_refs(self) -> Snapshot | None:
        listing = self._bundles.list_refs()
        return listing.snapshot if listing.exists else None

    def read_refs_for_push(self) -> Snapshot:
        return self._bundles.list_refs().snapshot

    def fetch(self, repository: Repository, listed: Snapshot, request: FetchRequest) -> FetchResult:
        return fetch_bundles(self._bundles, repository, listed.state, request)

    def fetch_all(self, repository: Repository, listed: Snapshot) -> State:
        listing = self._bundles.list_existing()
        if any(len(folder.bundles) > 1 for folder in listing.folders.values()):
            raise Refused(
                f"a ref of {self._bundles.name} has two bundles; let pushes end, or run `gitwal doctor --repair` there"
            )
        state = listing.state
        wants = [Want(ref.id, name) for name, ref in state.refs.items()]
        fetch_bundles(self._bundles, repository, state, FetchRequest(wants))
        return state

    def read_file(self, listed: Snapshot, ref: str, path: str, limit: int) -> bytes | None:
        tip = listed.state.refs[ref].id
        with Repository.scratch(listed.state.policy.hash or "sha1") as scratch:
            receive(self._bundles, scratch, ref, tip)
            [found] = scratch.run("cat-file", "--batch-check", input=[f"{tip}:{path}"])
            id, type, *size = found.split()
            if type != "blob" or int(size[0]) > limit:
                return None
            return b"".join(scratch.stream("cat-file", "blob", id))

    def update_refs(
        self,
        repository: Repository,
        listed: Snapshot,
        newest: Snapshot,
        updates: Sequence[Update],
        options: PushOptions,
    ) -> PushResult:
        return push_bundles(self._bundles, repository, listed, updates, options)

    def lfs_sizes(self, listed: Snapshot, oids: Collection[str]) -> dict[str, int]:
        return self._lfs.sizes(oids)

    def all_lfs_sizes(self, listed: Snapshot) -> dict[str, int]:
        return self._lfs.all_sizes()

    def has_lfs_files(self, listed: Snapshot) -> bool:
        return self._lfs.is_in_use()

    def read_lfs(self, listed: Snapshot, oid: str) -> tuple[int, Iterator[bytes]]:
        def pieces() -> Iterator[bytes]:
            with temporary_folder() as folder:
                path = os.path.join(folder, oid)
                self._lfs.save(oid, path)
                with open(path, "rb") as file:
                    yield from iter(partial(file.read, _PIECE_BYTES), b"")

        sizes = self._lfs.sizes([oid])
        if oid not in sizes:
            raise lfs_file_missing(oid)
        return sizes[oid], pieces()

    def read_lfs_range(self, listed: Snapshot, oid: str, start: int, stop: int) -> Iterator[bytes]:
        _, pieces = self.read_lfs(listed, oid)
        return slice_pieces(pieces, start, stop)

    def save_lfs(self, listed: Snapshot, oid: str, path: str) -> None:
        self._lfs.save(oid, path)

    def store_lfs(self, listed: Snapshot, paths: Mapping[str, str]) -> Uploaded:
        if listed.version is None:  # Git-lfs uploads before the first push.
            self._bundles.create_for_push()
            listed = self.read_refs()
        failures: dict[str, GitwalError] = self._lfs.upload_all(paths)
        return Uploaded(failures, listed)

    def create(self, encrypt: bool) -> RemoteSettings:
        listing = self._bundles.list_refs()
        if encrypt or not listing.exists:
            self._bundles.create(wants_encryption=encrypt)
        return replace(status.settings_of(self._bundles, listing), created=not listing.exists)

    def protect(self, pattern: str) -> RemoteSettings:
        matched = protect.protect(self._bundles, pattern)
        return replace(self._settings(), matched=matched)

    def unprotect(self, pattern: str) -> RemoteSettings:
        protect.unprotect(self._bundles, pattern)
        return self._settings()

    def set_head(self, branch: str) -> RemoteSettings:
        refs.set_head(self._bundles, branch)
        return self._settings()

    def set_unborn_head(self, ref: str) -> None:
        self._bundles.write_head(ref)

    def delete_branch(self, branch: str) -> RefChange:
        return refs.delete_branch(self._bundles, branch)

    def adopt_policy(self, policy: Policy) -> None:
        protect.adopt_policy(self._bundles, policy)

    def check_store(self) -> None:
        """Nothing is swapped here. The store's exclusive creation of lock files is checked when the remote is made."""

    def status(self) -> Status:
        return status.status(self._bundles)

    def check(self, *, full: bool) -> DoctorReport:
        return doctor.check(self._bundles, full)

    def doctor(self, *, full: bool, repair: bool, clone: Repository | None, forget_lfs: bool) -> DoctorReport:
        if forget_lfs:
            raise UnsupportedByBundles("keeps no record of LFS files that were given up, so it has no --forget-lfs")
        return doctor.repair(self._bundles, full, clone) if repair else self.check(full=full)

    def compact(self, ref: str | None = None, *, force: bool = False, dry_run: bool = False) -> CompactReport:
        self._bundles.list_existing()
        return nothing_compacted(self._bundles.name, dry_run)

    def gc(self, grace_hours: float, *, lfs: bool = False, dry_run: bool = False, purge: bool = False) -> GcReport:
        self._bundles.list_existing()
        if not dry_run:
            self.session.store.clear_unfinished(before=self.session.world.now() - max(grace_hours, 1) * 3600)
        return idle_report(self._bundles.name, grace_hours, dry_run)

    def can_undo(self, listed: Snapshot) -> bool:
        return False

    def find_stored(self, prefixes: Sequence[str]) -> StoredIds:
        git_ids = purge.stored_git_ids(self._bundles)
        lfs_ids = self._lfs.all_sizes()
        return StoredIds(
            starting_with(prefixes, git_ids), starting_with(prefixes, lfs_ids), len(git_ids) + len(lfs_ids)
        )

    def drop_unreachable(self, named_lfs: set[str]) -> None:
        purge.drop_unreachable(self._bundles, named_lfs)

    def _settings(self) -> RemoteSettings:
        return status.settings_of(self._bundles, self._bundles.list_existing())
