"""Bringing back pruned LFS files, before a ref may point to commits that need them.

`gc --lfs` leaves a marker in the LFS index for each file that it drops.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.commit_walk import walk
from packchain.chains.read.lfs_file import pointers_in
from packchain.chains.read.object_reader import ObjectReader
from packchain.chains.state.lfs_index import find_entries
from packchain.chains.state.records import Records
from packchain.chains.state.transaction import Transaction
from packchain.formats.lfs import LfsEntry
from packchain.formats.state import State
from packchain.git.history import exact_exclusions
from packchain.git.process import excluding
from packchain.git.repository import Repository, Tip

StoreAgain = Callable[[str, LfsEntry], LfsEntry | None]
"""Stores a pruned file, given its id and its marker. Returns None if it does not have the content."""


class Revived(NamedTuple):
    """The outcome of `revive_pruned_files`."""

    entries: dict[str, LfsEntry]
    """The files that were stored again. The caller adds them to the index."""
    still_pruned: dict[str, str]
    """For each tip that adds a pointer to a file that could not be stored again, one such file."""


def revive_pruned_files(
    transaction: Transaction, repository: Repository, tips: Sequence[Tip], store: StoreAgain
) -> Revived:
    """Store again each pruned file that the tips point to, in commits that the remote does not have yet."""
    records = transaction.session.records
    haves = {ref.target for ref in transaction.state.refs.values()}

    def new_pointers(*from_tips: Tip) -> set[str]:
        return pointers_in(repository, [*(tip.id for tip in from_tips), *excluding(haves)])

    def markers_of(oids: set[str]) -> dict[str, LfsEntry]:
        entries = find_entries(records, transaction.state.lfs, sorted(oids))
        return {oid: entry for oid, entry in sorted(entries.items()) if entry.file is None}

    markers = markers_of(new_pointers(*tips))
    if markers:
        transaction.read_again()  # Git-lfs may have uploaded them since the refs were listed.
        haves |= common_commits(records, repository, transaction.state)
        haves = exact_exclusions(repository, [tip.id for tip in tips], haves)  # Whatever the commits' dates.
        markers = markers_of(new_pointers(*tips))

    revived = Revived({}, {})
    for oid, marker in markers.items():
        entry = store(oid, marker)
        if entry:
            revived.entries[oid] = entry
    unavailable = markers.keys() - revived.entries.keys()
    if unavailable:
        for tip in tips:
            needed = unavailable & new_pointers(tip)
            if needed:
                revived.still_pruned[tip.id] = min(needed)
    return revived


def common_commits(records: Records, repository: Repository, state: State) -> set[str]:
    """The newest commits of the repository that lie beneath those tips of the remote that it has not fetched."""
    targets = {ref.target for ref in state.refs.values()}
    unfetched = targets - repository.present(targets)
    if not unfetched:
        return set()
    chains = [ref.chain for ref in state.refs.values() if ref.target in unfetched]
    reader = ObjectReader(records, Catalog(records, chains), len(min(unfetched)))
    common: set[str] = set()

    def stop_at_present(level: Collection[str]) -> set[str]:
        present = repository.present(level)
        common.update(present)
        return present

    commits = [id for id, entry in reader.entries(unfetched) if reader.type_of(entry) == "commit"]
    walk(reader.commit, commits, stop_at_present)
    return common
