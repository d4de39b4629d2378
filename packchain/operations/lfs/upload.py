"""Uploading Git LFS files, any number with one swap."""

import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from packchain.chains.state.lfs_index import find_entries, with_entries
from packchain.chains.state.proposal import Proposal
from packchain.chains.state.session import Session, Snapshot
from packchain.chains.state.transaction import Transaction, transact
from packchain.chains.write.lfs_file import store_file
from packchain.errors import GitwalError, InvalidInput, Refused, explain_os_error
from packchain.formats.lfs import LfsEntry
from packchain.formats.state import State
from packchain.git.repository import Repository
from packchain.operations.push.quota import quota_objection


class Uploaded(NamedTuple):
    """The outcome of uploading several files."""

    failures: dict[str, GitwalError]
    """Why each file that failed did, by LFS id. Every other file is durable, and the state names it."""
    snapshot: Snapshot
    """The newest that the upload has seen of the remote."""

    def raise_first_failure(self) -> None:
        if self.failures:
            raise self.failures[min(self.failures)]


def upload_files(session: Session, paths: Mapping[str, str], known: Snapshot | None = None) -> Uploaded:
    """Upload local files, given by LFS id, unless the remote has them. A missing remote is created.

    `known` is the last state that the caller saw, which spares reading it.
    """
    start = known or session.state_to_change()
    uploaded = transact(session, lambda transaction: _Upload(transaction, paths).run(), start)
    if uploaded.snapshot is known:
        # Without a swap, nothing has shown that the known state is still the newest.
        return upload_files(session, paths)
    return uploaded


class _Upload:
    """One try at an upload. After a conflict it decides again, and stores no file twice."""

    def __init__(self, transaction: Transaction, paths: Mapping[str, str]) -> None:
        self._transaction = transaction
        self._paths = paths
        self._stored: dict[str, LfsEntry] = {}
        self._failures: dict[str, GitwalError] = {}

    def run(self) -> Uploaded:
        if self._missing_from(self._transaction.state):
            self._transaction.create_remote()
        self._transaction.commit("lfs", self._decide)
        return Uploaded(self._failures, self._transaction.snapshot)

    def _decide(self, state: State) -> Proposal[None]:
        """Store the files that the state lacks, and propose an index that has them."""
        added = {}
        for oid in self._missing_from(state):
            try:
                if oid not in self._stored:
                    self._stored[oid] = _store(self._transaction, oid, self._paths[oid])
                added[oid] = self._stored[oid]
            except (InvalidInput, Refused) as error:
                self._failures[oid] = error
        if not added:
            return Proposal(None, None)
        _check_quota(state, self._transaction.bytes_written)
        index = with_entries(self._transaction, state.lfs, added)
        return Proposal(state._replace(lfs=index), None)

    def _missing_from(self, state: State) -> list[str]:
        """The files that the state lacks or has pruned, less those that have failed."""
        oids = [oid for oid in self._paths if oid not in self._failures]
        entries = find_entries(self._transaction.session.records, state.lfs, oids)
        return [oid for oid in oids if oid not in entries or not entries[oid].file]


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
