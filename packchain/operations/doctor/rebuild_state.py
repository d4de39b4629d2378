"""Rebuilding a lost or garbled `state.yaml` from the newest checkpoint and the log entries after it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Set
from itertools import zip_longest
from typing import NamedTuple

from packchain.chains.state.lfs_index import with_entries
from packchain.chains.state.liveness import ObjectGraph
from packchain.chains.state.log import checkpoint_of
from packchain.chains.state.session import Session, Snapshot
from packchain.chains.state.transaction import Proposal, Transaction
from packchain.errors import Refused, RemoteDamaged, StateDamaged, StoreError
from packchain.formats.log import Checkpoint, LogRecord
from packchain.formats.names import Namespace
from packchain.formats.state import Ref, State
from packchain.operations.refs.ancestry import descends_from
from packchain.stores.interface import STATE_FILE
from packchain.text import plural, printable

from .inventory import Inventory

DOUBTFUL = "refs/doubtful/"
# Swaps that wrote no object left no trace, so the counters leap past any that they can have reached.
_LEAP = 1_000_000
_LEFT_OUT = "it names lost objects and is left out; push it again"


class Notes(NamedTuple):
    repairs: list[str]
    doubts: list[str]


def rebuild_state(session: Session, notes: Notes) -> None:
    try:
        bad = session.store.read_raw_state()
    except StateDamaged as error:
        raise StoreError(f"the remote's {STATE_FILE} {error.problem}; move it away, and repair again") from None
    inventory = _take_inventory(session)
    # Even one whose own swap was lost is a true copy of a state that was committed.
    start = max(inventory.checkpoints, key=lambda item: (item.sequence, item.revision), default=None)
    rebuilt = _Replay(session, inventory, notes.doubts).run(start)
    if bad:
        notes.repairs.append(f"kept the bad state file as {session.store.set_aside(bad.data)}")
    transaction = Transaction(session, Snapshot(rebuilt, bad.version if bad else None))

    def decide(state: State) -> Proposal[None]:
        if state is not rebuilt:
            raise Refused("someone else has just repaired the state; run `gitwal doctor` again")
        files = inventory.lfs_entries()
        index = with_entries(transaction, None, files) if inventory.has_lfs else None
        checkpoint = transaction.put(
            "checkpoint", checkpoint_of(state, session.new_id(), start.history if start else ())
        )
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
        self._graph = ObjectGraph(session.records, {})
        self._by_sequence: dict[int, dict[str, LogRecord]] = {}
        for id, entry in inventory.entries.items():
            self._by_sequence.setdefault(entry.sequence, {})[id] = entry
        self._judged: set[str] = set()
        self._rivals: list[tuple[int, str, Ref]] = []
        """Values that a ref may have had, and that the replay passes by: the sequence, the name and the value."""

    def run(self, start: Checkpoint | None) -> State:
        inventory = self._inventory
        state = State(self._session.new_id(), {})
        if start:
            state = State(start.remote, start.refs, start.policy, log=start.entry, sequence=start.sequence)
        start_entry, line = state.log, self._likeliest_line(after=state.sequence)
        for id, following in zip_longest(line, line[1:]):
            state = self._advance(state, id, is_proved=bool(following) and inventory.entries[following].previous == id)
        state = self._keep_rivals(state, {*line, *self._ancestors(start_entry)})
        revisions = [entry.revision for entry in inventory.entries.values()]
        revisions += (checkpoint.revision for checkpoint in inventory.checkpoints)
        return state._replace(
            used=sum(inventory.sizes.values()),
            epoch=inventory.epoch + _LEAP,
            revision=max(revisions, default=0) + _LEAP,
            log=state.log if state.log in inventory.entries else None,
            floor=self._floor(state),
        )

    def _likeliest_line(self, after: int) -> list[str]:
        """One entry of each sequence, oldest first: the newest, and those that it was built on."""
        line, previous = [], None
        for sequence in sorted((number for number in self._by_sequence if number > after), reverse=True):
            rivals = self._by_sequence[sequence]
            line.append(previous if previous in rivals and previous else self._ranked(rivals)[0])
            previous = rivals[line[-1]].previous
        return line[::-1]

    def _ancestors(self, id: str | None) -> Iterator[str]:
        while id and id in self._inventory.entries:
            yield id
            id = self._inventory.entries[id].previous

    def _ranked(self, rivals: Mapping[str, LogRecord]) -> list[str]:
        """Of two that tried to replace the same state, the later has usually lost."""
        return sorted(rivals, key=lambda id: (not self._can_apply(rivals[id]), -rivals[id].revision, rivals[id].time))

    def _advance(self, state: State, id: str, is_proved: bool) -> State:
        entry = self._inventory.entries[id]
        if entry.sequence > state.sequence + 1:
            self._doubts.append(
                f"the log lacks entries {state.sequence + 1} to {entry.sequence - 1}; push every clone again"
            )
        return self._apply(state, id) if is_proved else self._apply_unproved(state, self._by_sequence[entry.sequence])

    def _apply(self, state: State, id: str) -> State:
        entry = self._inventory.entries[id]
        for name, (old, _) in entry.changes.items():
            if name in state.refs and state.id_of(name) != (old and old.id):  # Its writer never saw that value.
                self._rivals.append((entry.sequence, name, state.refs[name]))
        changed = state.with_refs({name: change.new for name, change in entry.changes.items()})
        return changed._replace(remote=entry.remote, policy=entry.policy, log=id, sequence=entry.sequence)

    def _apply_unproved(self, state: State, rivals: Mapping[str, LogRecord]) -> State:
        """An entry is written before its swap, so only a later one proves that it landed."""
        self._judged.update(rivals)
        whole: list[str] = []
        for id in self._ranked(rivals):
            fate = _LEFT_OUT
            if self._can_apply(rivals[id]):
                fate = "it raced another" if whole else "it is applied, but may never have been acknowledged"
                whole.append(id)
            self._doubt(rivals[id], fate)
        if not whole:
            return state
        before, state = state, self._apply(state, whole[0])
        for entry in (rivals[id] for id in whole[1:]):
            for name, (_, new) in entry.changes.items():
                if not new or new.id in (state.id_of(name), before.id_of(name)):
                    continue
                contested = state.id_of(name) != before.id_of(name) or Namespace(state.refs).obstacle(name)
                if contested or not self._moves_forward(before.refs.get(name), new):
                    self._rivals.append((entry.sequence, name, new))
                else:
                    state = state.with_refs({name: new})
        return state

    def _keep_rivals(self, state: State, applied: Set[str]) -> State:
        """A longer line may be an abandoned one, as after a backup was restored. So nothing is thrown away."""
        entries = self._inventory.entries
        had = {(name, new.id) for id in applied for name, (_, new) in entries[id].changes.items() if new}
        for entry in (entries[id] for id in sorted(entries.keys() - applied - self._judged)):
            moves = {name: change.new for name, change in entry.changes.items() if change.moves and change.new}
            # Most lost a swap and won the next, which the line has.
            if unapplied := [(entry.sequence, name, new) for name, new in moves.items() if (name, new.id) not in had]:
                self._rivals += unapplied
                self._doubt(entry, "others went on without it" if self._can_apply(entry) else _LEFT_OUT)
        kept: dict[str, list[Ref]] = {name: [ref] for name, ref in state.refs.items()}
        numbers: Counter[int] = Counter()
        for sequence, name, ref in sorted(self._rivals, key=lambda rival: -rival[0]):
            if self._is_whole([ref]) and not any(self._reaches(other, ref) for other in kept.get(name, ())):
                kept.setdefault(name, []).append(ref)
                while True:  # An earlier repair may have taken the name.
                    numbers[sequence] += 1
                    doubtful = f"{DOUBTFUL}{sequence}-{numbers[sequence]}/{name.removeprefix('refs/')}"
                    if doubtful not in state.refs and not Namespace(state.refs).obstacle(doubtful):
                        break
                state = state.with_refs({doubtful: ref})
                self._doubts.append(
                    f"a rival of {printable(name)} is kept as {printable(doubtful)}; fetch it and compare"
                )
        return state

    def _doubt(self, entry: LogRecord, fate: str) -> None:
        self._doubts.append(f"log entry {entry.sequence} ({_summary(entry)}) is in doubt: {fate}")

    def _can_apply(self, entry: LogRecord) -> bool:
        return self._is_whole([change.new for change in entry.changes.values() if change.new])

    def _reaches(self, ref: Ref, other: Ref) -> bool:
        return ref.id == other.id or (self._is_whole([ref]) and self._moves_forward(other, ref))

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
        return all(map(self._inventory.is_sound, self._graph.of_chains(ref.chain for ref in refs)))


def _summary(entry: LogRecord) -> str:
    moves = [f"{name} to {new.id[:12] if new else 'nothing'}" for name, (_, new) in entry.changes.items()]
    shown = ", ".join([*moves[:3], *["..."] * (len(moves) > 3)]) or "settings"
    return printable(f"{entry.action} by {entry.who}: {shown}")
