"""Uploading Git LFS files, any number with one swap."""

import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from packchain.chains.state.lfs_index import find_entries, with_entries
from packchain.chains.state.session import Session, Snapshot
from packchain.chains.state.transaction import Proposal, Transaction, transact
from packchain.chains.write.lfs_file import store_file
from packchain.errors import GitwalError, InvalidInput, Refused, explain_os_error
from packchain.formats.lfs import LfsEntry
from packchain.formats.state import State
from packchain.git.repository import Repository
from packchain.operations.push.quota import quota_objection


class Uploaded(NamedTuple):
    failures: dict[str, GitwalError]
    """Every other file is durable, and the state names it."""
    snapshot: Snapshot

    def raise_first_failure(self) -> None:
        if self.failures:
            raise self.failures[min(self.failures)]


def upload_files(session: Session, paths: Mapping[str, str], known: Snapshot | None = None) -> Uploaded:
    """`paths` are by LFS id. `known` is the last state that the caller saw, which spares reading it."""

    def lacking(state: State, oids: Iterable[str]) -> list[str]:
        stored = find_entries(session.records, state.lfs, asked := list(oids))
        return [oid for oid in asked if oid not in stored or not stored[oid].file]

    def work(transaction: Transaction) -> Uploaded:
        entries: dict[str, LfsEntry] = {}
        failures: dict[str, GitwalError] = {}

        def decide(state: State) -> Proposal[None]:
            new = lacking(state, (oid for oid in paths if oid not in failures))
            for oid in new:
                try:
                    entries[oid] = entries.get(oid) or _store(transaction, oid, paths[oid])
                except (InvalidInput, Refused) as error:
                    failures[oid] = error
            if not (added := {oid: entries[oid] for oid in new if oid in entries}):
                return Proposal(None, None)
            _check_quota(state, transaction.bytes_written)
            return Proposal(state._replace(lfs=with_entries(transaction, state.lfs, added)), None)

        if lacking(transaction.state, paths):
            transaction.create_remote()
        transaction.commit("lfs", decide)
        return Uploaded(failures, transaction.snapshot)

    uploaded = transact(session, work, known or session.state_to_change())
    # Without a swap, nothing has shown that the known state is still the newest.
    return upload_files(session, paths) if uploaded.snapshot is known else uploaded


def supply_from_clone(session: Session, repository: Repository, oids: Iterable[str]) -> int:
    """Upload those of the files that the clone has, and count them."""
    paths = {oid: repository.lfs_path(oid) for oid in oids if os.path.isfile(repository.lfs_path(oid))}
    if paths:
        upload_files(session, paths).raise_first_failure()
    return len(paths)


def _store(transaction: Transaction, oid: str, path: str) -> LfsEntry:
    try:
        _check_quota(transaction.state, transaction.bytes_written + os.path.getsize(path))
        return store_file(transaction, oid, path)
    except OSError as error:
        raise InvalidInput(str(explain_os_error(error))) from None


def _check_quota(state: State, size: int) -> None:
    if objection := quota_objection(state, size):
        raise Refused(objection)
