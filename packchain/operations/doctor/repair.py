"""Mending a damaged remote from what is left in it, and from a good clone."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

from packchain.chains.read.unpack import unpack
from packchain.chains.state.lfs_index import all_entries, find_entries, with_entries
from packchain.chains.state.log import checkpoint_of, live_entries
from packchain.chains.state.proposal import Proposal
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Transaction, change_state, transact
from packchain.chains.write.append import append
from packchain.chains.write.haves import RemoteHaves
from packchain.chains.write.lfs_file import store_from_clone
from packchain.errors import GitError, ObjectDamaged, StateDamaged
from packchain.formats.lfs import LfsEntry
from packchain.formats.state import State
from packchain.git.repository import Repository
from packchain.operations.lfs.upload import supply_from_clone
from packchain.reports import DoctorReport
from packchain.text import plural

from .check import Examination, examine
from .inventory import Inventory
from .rebuild_state import Notes, rebuild_state, replica_needs_verify


def repair(
    session: Session, clone: Repository | None = None, *, full: bool = False, forget_lfs: bool = False
) -> DoctorReport:
    """Mend what can be mended, and report what was done and what is still damaged.

    `clone` supplies lost commits and LFS files. `forget_lfs` gives up the LFS files that nothing can supply.
    """
    notes = Notes([], [])
    try:
        state = session.read_state().state
    except StateDamaged:
        rebuild_state(session, notes)
    else:
        if clone:
            state.check_hash(clone.layout.hash)
    examination = examine(session, full)
    replica = examination.state.replica
    if replica and (examination.problems or (examination.lost_lfs and forget_lfs)):
        raise replica_needs_verify(session, replica.source)
    if examination.problems:
        _Repair(session, examination, clone, notes).run(forget_lfs)
        examination = examine(session, full)
    supplied = supply_from_clone(session, clone, examination.absent_lfs) if clone else 0
    if supplied:
        notes.repairs.append(f"stored {plural(supplied, 'LFS file')} that the index lacked")
        examination = examine(session, full)
    if forget_lfs and examination.lost_lfs:
        transact(session, partial(_give_up_lfs_files, examination.lost_lfs))
        notes.repairs.append(f"gave up {plural(len(examination.lost_lfs), 'LFS file')} that the index lacked")
        examination = examine(session, full)
    report = examination.report()
    return replace(report, repairs=tuple(notes.repairs), doubts=(*notes.doubts, *report.doubts))


def _give_up_lfs_files(oids: list[str], transaction: Transaction) -> None:
    """Enter the files in the index as pruned, so that their absence no longer counts as damage."""

    def propose(state: State) -> Proposal[None]:
        known = find_entries(transaction.session.records, state.lfs, oids)
        markers = {oid: LfsEntry(None, 0, 0) for oid in oids if oid not in known}
        index = with_entries(transaction, state.lfs, markers)
        return Proposal(state._replace(lfs=index, lfs_prunes=state.lfs_prunes + 1), None)

    transaction.commit("repair", propose)


class _Repair:
    """Replaces the damaged objects that an examination has found, in one transaction for each kind."""

    def __init__(self, session: Session, examination: Examination, clone: Repository | None, notes: Notes) -> None:
        self._session = session
        self._examination = examination
        self._tainted = examination.tainted
        self._clone = clone
        self._notes = notes

    def run(self, forget_lfs: bool) -> None:
        """Mend the refs, the LFS files, and then the log and gc's records."""
        change_state(self._session, "repair", self._with_new_epoch)
        if self._examination.state.keyring in self._tainted:
            self._notes.repairs.append("stored the keyring's copy again")
        if self._examination.hurt_refs:
            self._notes.repairs.extend(transact(self._session, self._mend_refs))
        if self._examination.state.lfs in self._tainted:
            self._notes.repairs.extend(transact(self._session, partial(self._mend_lfs, forget=forget_lfs)))
        self._notes.repairs.extend(transact(self._session, self._mend_records))

    def _with_new_epoch(self, state: State) -> State:
        """In a new epoch no new object can take a corrupt one's name, and pushes under way start again."""
        keyring = None if state.keyring in self._tainted else state.keyring  # The transaction then stores a new copy.
        return state._replace(epoch=state.epoch + 1, sweeps=(), keyring=keyring)

    @cached_property
    def _inventory(self) -> Inventory:
        return Inventory(self._session)

    def _mend_refs(self, transaction: Transaction) -> list[str]:
        """Store each hurt ref's history again, if the remote's sound segments and the clone have all of it."""
        state = transaction.state
        examined = self._examination.state.refs
        hurt = {name: examined[name] for name in sorted(self._examination.hurt_refs)}
        with Repository.scratch(state.policy.hash or "sha1", borrow=self._clone) as salvage:
            ids = self._salvage(salvage, list(dict.fromkeys(ref.id for ref in hurt.values())))
            if not ids:
                return []
            sound = {name: ref for name, ref in examined.items() if name not in hurt and state.refs.get(name) == ref}
            haves = RemoteHaves(self._session.records, salvage, state._replace(refs=sound), [])
            tips = [tip for tip in salvage.resolve(ids) if tip]
            mended = append(transaction, haves, tips, haves.outgoing(tips)).refs

        def propose(state: State) -> Proposal[list[str]]:
            changes = {
                name: mended[ref.id] for name, ref in hurt.items() if ref.id in mended and state.refs.get(name) == ref
            }
            return Proposal(state.with_refs(changes), [f"stored the history of {plural(len(changes), 'ref')} again"])

        return transaction.commit("repair", propose)

    def _salvage(self, salvage: Repository, ids: list[str]) -> list[str]:
        """Unpack every segment that can be, garbage too, and return those of the tips that are whole by then."""
        if len(salvage.complete(ids)) == len(ids):
            return ids  # The clone has them all.
        waiting = self._inventory.segments()
        while waiting:
            failed = []
            for segment in waiting:
                try:
                    unpack(self._session, salvage, [segment])
                except (GitError, ObjectDamaged):
                    failed.append(segment)  # Its delta bases may be in one that comes later.
            if len(failed) == len(waiting):
                break
            waiting = failed
        complete = salvage.complete(ids)
        return [id for id in ids if id in complete]

    def _mend_lfs(self, transaction: Transaction, forget: bool) -> list[str]:
        """Rebuild the LFS index, taking each hurt file from a sound copy in the store or from the clone.

        A file that neither has stays damage, since another clone may have it, unless `forget` gives it up.
        """
        sound = {oid: entry for oid, entry in self._inventory.lfs_entries().items() if entry.file not in self._tainted}
        try:
            entries = dict(all_entries(self._session.records, self._examination.state.lfs))
        except ObjectDamaged:
            entries = dict(sound)
        for oid, entry in self._examination.hurt_lfs().items():
            replacement = sound.get(oid)
            if not replacement and self._clone:
                replacement = store_from_clone(transaction, self._clone, oid)
            if not replacement and forget:
                replacement = entry._replace(file=None)
            entries[oid] = replacement or entry

        def propose(state: State) -> Proposal[list[str]]:
            if state.lfs != self._examination.state.lfs:
                return Proposal(None, [])
            index = with_entries(transaction, None, entries)
            return Proposal(state._replace(lfs=index, lfs_prunes=state.lfs_prunes + 1), ["rebuilt the LFS index"])

        return transaction.commit("repair", propose)

    def _mend_records(self, transaction: Transaction) -> list[str]:
        """Let go of the damaged parts of the log and of the collector's records, or gc could never run again."""

        def propose(state: State) -> Proposal[list[str]]:
            if any(ref.chain in self._tainted for ref in state.refs.values()):
                return Proposal(None, [])  # `restore` may be the way out, and it needs the log.
            floor = self._oldest_sound_entry(state)
            tombstones = tuple(tombstone for tombstone in state.tombstones if tombstone.ids not in self._tainted)
            mended = state._replace(
                floor=floor, tombstones=tombstones, log=None if state.log in self._tainted else state.log
            )
            if mended == state and state.checkpoint not in self._tainted:
                return Proposal(None, [])
            checkpoint = transaction.put(
                "checkpoint", checkpoint_of(mended, self._session.new_id(), self._examination.folds)
            )
            return Proposal(mended._replace(checkpoint=checkpoint), [f"kept the log from entry {floor} on"])

        return transaction.commit("repair", propose)

    def _oldest_sound_entry(self, state: State) -> int:
        """The sequence from which on every log entry, and every chain that it names, is undamaged."""
        floor = state.sequence + 1
        with suppress(ObjectDamaged):
            for entry in live_entries(self._session.records, state):
                if any(ref.chain in self._tainted for ref in entry.refs()):
                    break
                floor = entry.sequence
        return floor
