"""The default engine: chains of thin packs, and one state that changes by compare-and-swap.

The work is done in the other packages of `operations`. Each is imported when it is first used, since the helper
loads this module for every git command.
"""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from packchain.errors import PathIsDirectory, PathIsSubmodule, PathNotFound
from packchain.formats.manifest import decode_manifest
from packchain.formats.segment_header import decode_segment_header
from packchain.stores.location import ENGINE

from .interface import Engine

if TYPE_CHECKING:
    from packchain.chains.state.session import Session, Snapshot
    from packchain.formats.state import Policy, State
    from packchain.git.repository import Repository
    from packchain.operations.doctor.search import StoredIds
    from packchain.operations.fetch.request import FetchRequest, FetchResult
    from packchain.operations.lfs.upload import Uploaded
    from packchain.operations.push.request import PushOptions, PushResult, Update
    from packchain.reports import CompactReport, DoctorReport, GcReport, RefChange, RemoteSettings, Status


class PackchainEngine(Engine):
    """Hands each request to the operation that serves it. `Engine` documents the methods."""

    name = ENGINE
    lists_peeled_tags = True
    has_atomic_pushes = True
    has_shallow_fetches = True

    def packchain_session(self, unsupported_reason: str) -> Session:
        return self.session

    def find_refs(self) -> Snapshot | None:
        return self.session.find_state()

    def read_refs_for_push(self) -> Snapshot:
        return self.session.state_to_change()

    def expect_fetch_of_last_push(self, listed: Snapshot) -> None:
        last_push = listed.state.last_push
        if last_push:
            self.session.records.expect(last_push.segment.id, decode_segment_header)

    def expect_clone(self, listed: Snapshot) -> None:
        head = listed.state.refs.get(listed.state.policy.head or "")
        if head:
            self.session.records.expect(head.chain, decode_manifest)

    def fetch(self, repository: Repository, listed: Snapshot, request: FetchRequest) -> FetchResult:
        from packchain.operations.fetch.fetch import fetch

        return fetch(self.session, repository, listed, request)

    def fetch_all(self, repository: Repository, listed: Snapshot) -> State:
        from packchain.chains.read.catalog import Catalog
        from packchain.chains.read.unpack import unpack

        def read(snapshot: Snapshot) -> State:
            segments = Catalog(self.session.records, snapshot.state.chains()).read_all()
            unpack(self.session, repository, segments)
            return snapshot.state

        return self.session.reading(read, listed)

    def read_file(self, listed: Snapshot, ref: str, path: str, limit: int) -> bytes | None:
        from packchain.operations.files.read import View
        from packchain.operations.files.trees import find_entry, split_path

        view = View(self.session)
        with suppress(PathNotFound, PathIsDirectory, PathIsSubmodule):
            entry = view.read(ref, lambda reader, id: find_entry(reader, id, split_path(os.fsencode(path))))
            if entry.type == "blob" and view.size(ref, entry.id, False) <= limit:
                _, pieces = view.content(ref, entry.id, False)
                return b"".join(pieces)
        return None

    def update_refs(
        self,
        repository: Repository,
        listed: Snapshot,
        newest: Snapshot,
        updates: Sequence[Update],
        options: PushOptions,
    ) -> PushResult:
        from packchain.operations.push.push import push_updates

        return push_updates(self.session, repository, listed, newest, updates, options)

    def common_commits(self, repository: Repository, state: State) -> set[str]:
        from packchain.chains.write.lfs_prerequisites import common_commits

        return common_commits(self.session.records, repository, state)

    def lfs_sizes(self, listed: Snapshot, oids: Collection[str]) -> dict[str, int]:
        from packchain.chains.state.lfs_index import find_entries

        entries = self.session.reading(lambda now: find_entries(self.session.records, now.state.lfs, oids), listed)
        return {oid: entry.size for oid, entry in entries.items() if entry.file}

    def all_lfs_sizes(self, listed: Snapshot) -> dict[str, int]:
        from packchain.chains.state.lfs_index import all_entries

        entries = self.session.reading(lambda now: dict(all_entries(self.session.records, now.state.lfs)), listed)
        return {oid: entry.size for oid, entry in entries.items() if entry.file}

    def has_lfs_files(self, listed: Snapshot) -> bool:
        return listed.state.lfs is not None

    def read_lfs(self, listed: Snapshot, oid: str) -> tuple[int, Iterator[bytes]]:
        from packchain.chains.read.lfs_file import download

        return self.session.reading(lambda now: download(self.session.records, now.state, oid), listed)

    def read_lfs_range(self, listed: Snapshot, oid: str, start: int, stop: int) -> Iterator[bytes]:
        from packchain.operations.lfs.ranges import read_range

        return self.session.reading(lambda now: read_range(self.session.records, now.state, oid, start, stop), listed)

    def save_lfs(self, listed: Snapshot, oid: str, path: str) -> None:
        from packchain.operations.lfs.download import save_file

        save_file(self.session, listed, oid, path)

    def prefetch_lfs(self, listed: Snapshot, oids: Collection[str]) -> None:
        from packchain.operations.lfs.download import prefetch_files

        prefetch_files(self.session, listed, oids)

    def store_lfs(self, listed: Snapshot, paths: Mapping[str, str]) -> Uploaded:
        from packchain.operations.lfs.upload import upload_files

        return upload_files(self.session, paths, listed)

    def create(self, encrypt: bool) -> RemoteSettings:
        from dataclasses import replace

        from packchain.operations.remote.init import create

        state, created = create(self.session, encrypt)
        return replace(self._settings_of(state), created=created)

    def protect(self, pattern: str) -> RemoteSettings:
        from dataclasses import replace

        from packchain.operations.refs.protect import add_pattern

        state, matched = add_pattern(self.session, pattern)
        return replace(self._settings_of(state), matched=matched)

    def unprotect(self, pattern: str) -> RemoteSettings:
        from packchain.operations.refs.protect import remove_pattern

        return self._settings_of(remove_pattern(self.session, pattern))

    def set_head(self, branch: str) -> RemoteSettings:
        from packchain.operations.refs.branches import set_head

        return self._settings_of(set_head(self.session, branch))

    def set_unborn_head(self, ref: str) -> None:
        from packchain.operations.refs.branches import set_unborn_head

        set_unborn_head(self.session, ref)

    def delete_branch(self, branch: str) -> RefChange:
        from packchain.operations.refs.branches import delete_branch

        return delete_branch(self.session, branch)

    def adopt_policy(self, policy: Policy) -> None:
        from packchain.operations.refs.protect import adopt_policy

        adopt_policy(self.session, policy)

    def check_store(self) -> None:
        self.session.store.check_fit()

    def status(self) -> Status:
        from packchain.operations.remote.status import survey

        return survey(self.session, self.session.settings.grace_hours)

    def check(self, *, full: bool) -> DoctorReport:
        from packchain.operations.doctor.check import check

        return check(self.session, full=full)

    def doctor(self, *, full: bool, repair: bool, clone: Repository | None, forget_lfs: bool) -> DoctorReport:
        from packchain.operations.doctor.check import with_fitness

        if not repair:
            return with_fitness(self.session, self.check(full=full))
        from packchain.operations.doctor.repair import repair as repair_remote

        return with_fitness(self.session, repair_remote(self.session, clone, full=full, forget_lfs=forget_lfs))

    def compact(self, ref: str | None = None, *, force: bool = False, dry_run: bool = False) -> CompactReport:
        from packchain.operations.compact.compact import compact

        return compact(self.session, ref, force=force, dry_run=dry_run)

    def gc(self, grace_hours: float, *, lfs: bool = False, dry_run: bool = False, purge: bool = False) -> GcReport:
        from packchain.operations.gc.gc import collect

        return collect(self.session, grace_hours, dry_run=dry_run, lfs=lfs, purge=purge)

    def can_undo(self, listed: Snapshot) -> bool:
        state = listed.state
        return state.floor <= state.sequence or bool(state.tombstones)

    def find_stored(self, prefixes: Sequence[str]) -> StoredIds:
        from packchain.operations.doctor.search import search_store

        return search_store(self.session, prefixes)

    def drop_unreachable(self, named_lfs: set[str]) -> None:
        from packchain.operations.compact.drop_unreachable import drop_unreachable

        drop_unreachable(self.session, named_lfs)

    def _settings_of(self, state: State) -> RemoteSettings:
        from packchain.operations.remote.status import settings_of

        return settings_of(self.session, state)
