"""The LFS files that a push must bring with it."""

from collections.abc import Sequence

from packchain.chains.read.lfs_file import pointers_in
from packchain.chains.state.lfs_index import find_entries
from packchain.chains.state.transaction import Transaction
from packchain.chains.write.lfs_file import store_from_clone
from packchain.formats.lfs import LfsEntry
from packchain.git.process import excluding
from packchain.git.repository import Repository, Tip


def revive_pruned(
    transaction: Transaction, repository: Repository, tips: Sequence[Tip]
) -> tuple[dict[str, LfsEntry], dict[str, str]]:
    """Upload again the pruned files that the tips point to: git-lfs may have been told that they are there.

    Returns the new entries, and for each tip that points to a file which this clone lacks, that file.
    """
    state = transaction.state
    kept = excluding({ref.target for ref in state.refs.values()})
    pointed = pointers_in(repository, [*(tip.id for tip in tips), *kept])
    entries = find_entries(transaction.session.records, state.lfs, sorted(pointed))
    revived, absent = {}, set()
    for oid in (oid for oid, entry in entries.items() if entry.file is None):
        if (entry := store_from_clone(transaction, repository, oid)) is None:
            absent.add(oid)
        else:
            revived[oid] = entry
    lost = {tip.id: absent & pointers_in(repository, [tip.id, *kept]) for tip in tips} if absent else {}
    return revived, {tip: min(oids) for tip, oids in lost.items() if oids}
