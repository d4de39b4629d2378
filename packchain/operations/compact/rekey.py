"""Writing again, under the newest data key, what compaction does not otherwise touch.

That is the LFS files with their index, and the folded log with its checkpoint. `compact --force` does this after a
member was removed. Everything else under an old key is a segment, which it rewrites, or is dropped by gc in time.
"""

from collections.abc import Collection, Iterator
from functools import partial

from packchain.chains.state.lfs_index import all_entries, find_entries, with_entries
from packchain.chains.state.liveness import ObjectGraph
from packchain.chains.state.log import checkpoint_of, folds_of, unfold
from packchain.chains.state.proposal import Proposal
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Transaction, transact
from packchain.chains.write.lfs_file import copy_stored_file
from packchain.formats.lfs import LfsEntry
from packchain.formats.log import encode_history
from packchain.formats.state import State

# Each batch has a swap of its own, so that a run which is stopped, or is overtaken by gc, keeps most of its work.
_BATCH_BYTES = 256 << 20


def rewrite_under_newest_key(session: Session) -> None:
    """Rewrite what is under older keys. What is under the newest already is left alone, so this can be repeated."""
    files = session.reading(lambda snapshot: _old_lfs_files(session, snapshot.state))
    for batch in _batches(files):
        transact(session, partial(_rewrite_lfs_files, batch))
    transact(session, _rewrite_records)


def _under_old_keys(session: Session, ids: Collection[str]) -> set[str]:
    newest = session.store.keys.for_writing().newest.short_id
    return {id for id, key_id in session.store.key_ids_of(sorted(ids)).items() if key_id != newest}


def _old_lfs_files(session: Session, state: State) -> dict[str, LfsEntry]:
    entries = dict(all_entries(session.records, state.lfs))
    old = _under_old_keys(session, {entry.file for entry in entries.values() if entry.file})
    return {oid: entry for oid, entry in entries.items() if entry.file in old}


def _batches(files: dict[str, LfsEntry]) -> Iterator[dict[str, LfsEntry]]:
    batch: dict[str, LfsEntry] = {}
    size = 0
    for oid, entry in sorted(files.items()):
        batch[oid] = entry
        size += entry.size
        if size >= _BATCH_BYTES:
            yield batch
            batch, size = {}, 0
    if batch:
        yield batch


def _rewrite_lfs_files(old: dict[str, LfsEntry], transaction: Transaction) -> None:
    transaction.counts_against_quota = False

    def unchanged_in(state: State) -> list[str]:
        """Gc may have pruned a file, and another compaction may have rewritten it."""
        current = find_entries(transaction.session.records, state.lfs, old.keys())
        return [oid for oid, entry in old.items() if current.get(oid) == entry]

    copies = {}
    for oid in unchanged_in(transaction.state):
        copy = copy_stored_file(transaction, oid, old[oid].file or "")
        copies[oid] = old[oid]._replace(file=copy.file)

    def propose(state: State) -> Proposal[None]:
        entries = {oid: copies[oid] for oid in unchanged_in(state) if oid in copies}
        if not entries:
            return Proposal(None, None)
        return Proposal(state._replace(lfs=with_entries(transaction, state.lfs, entries)), None)

    transaction.commit("compact", propose)


def _rewrite_records(transaction: Transaction) -> None:
    session = transaction.session
    transaction.counts_against_quota = False

    def propose(state: State) -> Proposal[None]:
        proposed = state._replace(lfs=_rewritten_index(transaction, state))
        folds = folds_of(session.records, state)
        old_records = _under_old_keys(session, {*(fold.id for fold in folds), *filter(None, [state.checkpoint])})
        if old_records:
            new_folds = []
            for fold in folds:
                if fold.id in old_records:
                    body = encode_history(unfold(session.records, fold), session.new_id())
                    fold = fold._replace(id=transaction.put("history", body))
                new_folds.append(fold)
            checkpoint = transaction.put("checkpoint", checkpoint_of(state, session.new_id(), new_folds))
            proposed = proposed._replace(checkpoint=checkpoint)
        return Proposal(None if proposed == state else proposed, None)

    transaction.commit("compact", propose)


def _rewritten_index(transaction: Transaction, state: State) -> str | None:
    """The root of an LFS index with no node under an old key. Nodes that hold only markers are still to be done."""
    session = transaction.session
    entries = dict(all_entries(session.records, state.lfs))
    files = {entry.file for entry in entries.values() if entry.file}
    nodes = ObjectGraph(session.records).of_lfs(state.lfs, files)
    return with_entries(transaction, None, entries) if _under_old_keys(session, nodes) else state.lfs
