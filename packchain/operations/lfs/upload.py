"""Uploading Git LFS files."""

import os
from collections.abc import Iterable

from packchain.chains.state.lfs_index import find_entries, with_entries
from packchain.chains.state.records import Records
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Proposal, Transaction, transact
from packchain.chains.write.lfs_file import store_file
from packchain.errors import Refused
from packchain.formats.state import State
from packchain.git.repository import Repository
from packchain.operations.push.quota import quota_objection


def upload(session: Session, oid: str, path: str) -> None:
    """Return once the file is durable and the state names it."""

    def work(transaction: Transaction) -> None:
        if _is_stored(session.records, transaction.state, oid):
            return
        _check_quota(transaction.state, os.path.getsize(path))
        entry = store_file(transaction, oid, path)

        def decide(state: State) -> Proposal[None]:
            if _is_stored(session.records, state, oid):
                return Proposal(None, None)
            _check_quota(state, transaction.bytes_written)
            return Proposal(state._replace(lfs=with_entries(transaction, state.lfs, {oid: entry})), None)

        transaction.commit("lfs", decide)

    transact(session, work, session.state_to_change())


def supply_from_clone(session: Session, repository: Repository, oids: Iterable[str]) -> int:
    """Upload those of the files that the clone has, and count them."""
    held = [oid for oid in oids if os.path.isfile(repository.lfs_path(oid))]
    for oid in held:
        upload(session, oid, repository.lfs_path(oid))
    return len(held)


def _is_stored(records: Records, state: State, oid: str) -> bool:
    return any(entry.file for entry in find_entries(records, state.lfs, [oid]).values())


def _check_quota(state: State, size: int) -> None:
    if objection := quota_objection(state, size):
        raise Refused(objection)
