"""Rebuilding a lost or garbled `state.yaml` from the newest checkpoint and the log entries after it."""

from collections.abc import Mapping
from typing import NamedTuple

from packchain.chains.state.lfs_index import with_entries
from packchain.chains.state.liveness import Reach
from packchain.chains.state.log import checkpoint_of
from packchain.chains.state.session import Session, Snapshot
from packchain.chains.state.transaction import Proposal, Transaction
from packchain.errors import Refused, RemoteDamaged, StateDamaged, StoreError
from packchain.formats.log import LogRecord
from packchain.formats.names import Namespace
from packchain.formats.state import Ref, State
from packchain.operations.refs.ancestry import descends_from
from packchain.stores.interface import STATE_FILE
from packchain.text import plural, printable

from .inventory import Inventory

DOUBTFUL = "refs/doubtful/"
# Swaps that wrote no object left no trace, so the counters leap past any that they can have reached.
_LEAP = 1_000_000


class Notes(NamedTuple):
    repairs: list[str]
    doubts: list[str]


def rebuild_state(session: Session, notes: Notes) -> None:
    try:
        bad = session.store.inner.read_state()
    except StateDamaged as error:
        raise StoreError(f"the remote's {STATE_FILE} {error.problem}; move it away, and repair again") from None
    inventory = _take_inventory(session)
    rebuilt = _Replay(session, inventory, notes.doubts).run()
    if bad:
        notes.repairs.append(f"kept the bad state file as {session.store.set_aside(bad.data)}")
    transaction = Transaction(session, Snapshot(rebuilt, bad.version if bad else None))

    def decide(state: State) -> Proposal[None]:
        if state is not rebuilt:
            raise Refused("someone else has just repaired the state; run `gitwal doctor` again")
        files = inventory.lfs_entries()
        index = with_entries(transaction, None, files) if inventory.has_lfs else None
        checkpoint = transaction.put("checkpoint", checkpoint_of(state, session.new_id()))
        return Proposal(state._replace(lfs=index, checkpoint=checkpoint), None)

    transaction.commit("repair", decide)
    notes.repairs.append(
        f"rebuilt {STATE_FILE} with {plural(len(rebuilt.refs), 'ref')}, as of log entry {rebuilt.sequence}"
    )


def _take_inventory(session: Session) -> Inventory:
    known = session.store.encrypted
    inventory = Inventory(session)
    if session.store.encrypted and not known:
        # Anything plain that was read before the first sealed object is forged.
        inventory = Inventory(session)
    if inventory.sizes and len(inventory.damaged) == len(inventory.sizes):
        raise RemoteDamaged("none of the remote's objects can be read; restore it from a backup or push a clone")
    if session.store.encrypted is None:
        session.store.require(not inventory.sizes and session.settings.key_file is not None)
    return inventory


class _Replay:
    def __init__(self, session: Session, inventory: Inventory, doubts: list[str]) -> None:
        self._session = session
        self._inventory = inventory
        self._doubts = doubts
        self._reach = Reach(session.records, {})

    def run(self) -> State:
        inventory = self._inventory
        state = State(self._session.new_id(), {})
        if inventory.checkpoints:
            # Even one whose own swap was lost is a true copy of a state that was committed.
            start = max(inventory.checkpoints, key=lambda checkpoint: (checkpoint.sequence, checkpoint.revision))
            state = State(start.remote, start.refs, start.policy, log=start.entry, sequence=start.sequence)
        by_sequence: dict[int, dict[str, LogRecord]] = {}
        for id, entry in inventory.entries.items():
            if entry.sequence > state.sequence:
                by_sequence.setdefault(entry.sequence, {})[id] = entry
        built_on = {entry.previous for entry in inventory.entries.values()}
        for sequence, rivals in sorted(by_sequence.items()):
            if sequence > state.sequence + 1:
                self._doubts.append(
                    f"the log lacks entries {state.sequence + 1} to {sequence - 1}; push every clone again"
                )
            proved = next((id for id in rivals if id in built_on), None)
            state = _apply(state, proved, rivals[proved]) if proved else self._apply_unproved(state, rivals)
        revisions = [entry.revision for entry in inventory.entries.values()]
        revisions += (checkpoint.revision for checkpoint in inventory.checkpoints)
        return state._replace(
            used=sum(inventory.sizes.values()),
            epoch=inventory.epoch + _LEAP,
            revision=max(revisions, default=0) + _LEAP,
            log=state.log if state.log in inventory.entries else None,
            floor=self._floor(state),
        )

    def _apply_unproved(self, state: State, rivals: Mapping[str, LogRecord]) -> State:
        """An entry is written before its swap, so only a later one proves that it landed. Nothing is thrown away."""
        whole: list[tuple[str, LogRecord]] = []
        # Of two that tried to replace the same state, the later has usually lost.
        for id, entry in sorted(rivals.items(), key=lambda item: (-item[1].revision, item[1].time)):
            fate = "it names lost objects and is left out; push it again"
            if self._is_whole([change.new for change in entry.changes.values() if change.new]):
                fate = "it raced another" if whole else "it is applied, but may never have been acknowledged"
                whole.append((id, entry))
            self._doubts.append(f"log entry {entry.sequence} ({_summary(entry)}) is in doubt: {fate}")
        if not whole:
            return state
        before, state = state, _apply(state, *whole[0])
        for number, (_, entry) in enumerate(whole[1:], 1):
            for name, (_, new) in entry.changes.items():
                if new and new.id not in (state.id_of(name), before.id_of(name)):
                    state = self._keep_rival(state, f"{DOUBTFUL}{entry.sequence}-{number}/", name, new, before)
        return state

    def _keep_rival(self, state: State, folder: str, name: str, ref: Ref, before: State) -> State:
        contested = state.id_of(name) != before.id_of(name) or Namespace(state.refs).obstacle(name)
        if contested or not self._moves_forward(before.refs.get(name), ref):
            name = folder + name.removeprefix("refs/")
            self._doubts.append(f"one side of that race is kept as {printable(name)}; fetch it and compare")
        return state.with_refs({name: ref})

    def _moves_forward(self, old: Ref | None, new: Ref) -> bool:
        return old is None or descends_from(self._session.records, new, old)

    def _floor(self, state: State) -> int:
        """As far back as the entries and their chains are whole."""
        entries = self._inventory.entries
        id, floor = state.log, state.sequence + 1
        while id and id in entries and entries[id].sequence == floor - 1 and self._is_whole(entries[id].refs()):
            id, floor = entries[id].previous, floor - 1
        return floor

    def _is_whole(self, refs: list[Ref]) -> bool:
        return all(map(self._inventory.is_sound, self._reach.of_chains(ref.chain for ref in refs)))


def _apply(state: State, id: str, entry: LogRecord) -> State:
    changed = state.with_refs({name: change.new for name, change in entry.changes.items()})
    return changed._replace(remote=entry.remote, policy=entry.policy, log=id, sequence=entry.sequence)


def _summary(entry: LogRecord) -> str:
    moves = [f"{name} to {new.id[:12] if new else 'nothing'}" for name, (_, new) in entry.changes.items()]
    shown = ", ".join([*moves[:3], *["..."] * (len(moves) > 3)]) or "settings"
    return printable(f"{entry.action} by {entry.who}: {shown}")
