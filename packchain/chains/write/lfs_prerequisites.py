"""The LFS files that must be on the remote before a ref may point to some commits."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.lfs_file import pointers_in
from packchain.chains.state.lfs_index import find_entries
from packchain.chains.state.transaction import Transaction
from packchain.formats.lfs import LfsEntry
from packchain.git.process import excluding
from packchain.git.repository import Repository, Tip

# Stores a file, given its id and its marker if it was pruned. None if it has no such file.
Supply = Callable[[str, LfsEntry | None], LfsEntry | None]


class Supplied(NamedTuple):
    entries: dict[str, LfsEntry]
    """To add to the index."""
    pruned: dict[str, str]
    """For each tip that adds a pointer to a pruned file which could not be supplied, such a file."""
    unknown: set[str]
    """Files that the remote never had, and that could not be supplied."""


def supply_lfs_files(transaction: Transaction, repository: Repository, tips: Sequence[Tip], supply: Supply) -> Supplied:
    """Git-lfs cannot be relied on for this: it passes over what it takes the remote to have."""

    def lacking(known: Collection[str]) -> dict[str, LfsEntry | None]:
        pointed = sorted(pointers_in(repository, [*(tip.id for tip in tips), *excluding(known)]))
        if pointed:
            transaction.read_again()  # Git-lfs has uploaded since the refs were listed.
        entries = find_entries(transaction.session.records, transaction.state.lfs, pointed)
        return {oid: entries.get(oid) for oid in pointed if oid not in entries or entries[oid].file is None}

    known = {ref.target for ref in transaction.state.refs.values()}
    markers = lacking(known)
    if markers and (more := _shared_with_unknown_tips(transaction, repository)):
        known |= more
        markers = lacking(known)
    entries = {oid: entry for oid, marker in markers.items() if (entry := supply(oid, marker))}
    absent = markers.keys() - entries.keys()
    pruned = {oid for oid in absent if markers[oid]}
    by_tip = {tip.id: pruned & pointers_in(repository, [tip.id, *excluding(known)]) for tip in tips if pruned}
    return Supplied(entries, {tip: min(oids) for tip, oids in by_tip.items() if oids}, absent - pruned)


def _shared_with_unknown_tips(transaction: Transaction, repository: Repository) -> set[str]:
    """The newest commits here that the remote's refs reach, where a ref has moved on since this repository saw it."""
    targets = {ref.target for ref in transaction.state.refs.values()}
    if not (unknown := targets - repository.present(targets)):
        return set()
    from packchain.chains.read.commit_walk import walk
    from packchain.chains.read.object_reader import ObjectReader

    records, state = transaction.session.records, transaction.state
    chains = [ref.chain for ref in state.refs.values() if ref.target in unknown]
    reader = ObjectReader(records, Catalog(records, chains), len(min(unknown)))
    shared: set[str] = set()

    def stop_at_present(level: Collection[str]) -> set[str]:
        shared.update(here := repository.present(level))
        return here

    walk(
        reader.commit,
        [id for id, entry in reader.entries(unknown) if reader.type_of(entry) == "commit"],
        stop_at_present,
    )
    return shared
