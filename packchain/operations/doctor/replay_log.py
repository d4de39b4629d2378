"""Working out a lost state's refs and settings by replaying the log entries that are stored.

An entry is written before its swap, so the store also holds entries whose swap lost a race or never happened. Only
a later entry that links to one proves that it landed. Where the replay must guess, it reports a doubt, and keeps
the value that it passed over under `refs/doubtful/`.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Set
from itertools import zip_longest
from typing import NamedTuple

from packchain.chains.state.liveness import ObjectGraph
from packchain.chains.state.session import Session
from packchain.formats.log import Checkpoint, LogRecord
from packchain.formats.names import Namespace
from packchain.formats.state import Ref, State
from packchain.operations.refs.ancestry import descends_from
from packchain.text import printable

from .inventory import Inventory

DOUBTFUL = "refs/doubtful/"
# Swaps that wrote no object left no trace, so the epoch and the revision skip past any that they can have reached.
_COUNTER_SKIP = 1_000_000
_SHOWN_CHANGES = 3
_LEFT_OUT = "it names lost objects and is left out; push it again"


class _Rival(NamedTuple):
    """A value that a ref may have had, and that the replay has passed over."""

    sequence: int
    name: str
    ref: Ref


class LogReplay:
    """Replays the entries of an inventory once. It adds a sentence to `doubts` for each guess."""

    def __init__(self, session: Session, inventory: Inventory, doubts: list[str]) -> None:
        self._session = session
        self._inventory = inventory
        self._entries = inventory.entries
        self._doubts = doubts
        self._graph = ObjectGraph(session.records, damage={})
        self._by_sequence: dict[int, dict[str, LogRecord]] = {}
        for id, entry in inventory.entries.items():
            self._by_sequence.setdefault(entry.sequence, {})[id] = entry
        self._reported: set[str] = set()
        """The entries for which a doubt has been reported."""
        self._rivals: list[_Rival] = []

    def run(self, start: Checkpoint | None) -> State:
        """The state that the entries after the checkpoint lead to. It has no LFS index and no checkpoint."""
        state = State(self._session.new_id(), {})
        if start:
            state = State(start.remote, start.refs, start.policy, log=start.entry, sequence=start.sequence)
        applied = set(self._ancestors(state.log))
        line = self._likeliest_line(after=state.sequence)
        for id, following in zip_longest(line, line[1:]):
            is_proved = following is not None and self._entries[following].previous == id
            state = self._advance(state, id, is_proved)
        applied.update(line)
        self._note_unapplied(applied)
        state = self._with_doubtful_refs(state)

        revisions = [entry.revision for entry in self._entries.values()]
        revisions += [checkpoint.revision for checkpoint in self._inventory.checkpoints]
        return state._replace(
            used=sum(self._inventory.sizes.values()),
            epoch=self._inventory.epoch + _COUNTER_SKIP,
            revision=max(revisions, default=0) + _COUNTER_SKIP,
            log=state.log if state.log in self._entries else None,
            floor=self._floor(state),
        )

    def _likeliest_line(self, after: int) -> list[str]:
        """Choose one entry of each sequence: the newest, and those that it was built on. Returns them oldest first."""
        line = []
        previous = None
        for sequence in sorted(self._by_sequence, reverse=True):
            if sequence <= after:
                break
            candidates = self._by_sequence[sequence]
            chosen = previous if previous and previous in candidates else self._likeliest_first(candidates)[0]
            line.append(chosen)
            previous = candidates[chosen].previous
        line.reverse()
        return line

    def _ancestors(self, id: str | None) -> Iterator[str]:
        """The entry and all before it, as far as they are stored."""
        while id and id in self._entries:
            yield id
            id = self._entries[id].previous

    def _likeliest_first(self, candidates: Mapping[str, LogRecord]) -> list[str]:
        """Order entries of one sequence: whole ones first, then the highest revision, then the earliest.

        Of two that tried to replace the same state, the later has usually lost.
        """

        def rank(id: str) -> tuple[bool, int, int]:
            entry = candidates[id]
            return not self._can_apply(entry), -entry.revision, entry.time

        return sorted(candidates, key=rank)

    def _advance(self, state: State, id: str, is_proved: bool) -> State:
        entry = self._entries[id]
        if entry.sequence > state.sequence + 1:
            self._doubts.append(
                f"the log lacks entries {state.sequence + 1} to {entry.sequence - 1}; push every clone again"
            )
        if is_proved:
            return self._apply(state, id)
        return self._apply_unproved(state, self._by_sequence[entry.sequence])

    def _apply(self, state: State, id: str) -> State:
        entry = self._entries[id]
        for name, (old, _) in entry.changes.items():
            expected_id = old.id if old else None
            if name in state.refs and state.id_of(name) != expected_id:  # The entry's writer never saw that value.
                self._rivals.append(_Rival(entry.sequence, name, state.refs[name]))
        changed = state.with_refs({name: change.new for name, change in entry.changes.items()})
        return changed._replace(remote=entry.remote, policy=entry.policy, log=id, sequence=entry.sequence)

    def _apply_unproved(self, state: State, candidates: Mapping[str, LogRecord]) -> State:
        """Apply the likeliest of the entries of one sequence, and what the others change without conflict."""
        self._reported.update(candidates)
        whole: list[str] = []
        for id in self._likeliest_first(candidates):
            entry = candidates[id]
            if not self._can_apply(entry):
                self._doubt(entry, _LEFT_OUT)
                continue
            self._doubt(entry, "it raced another" if whole else "it is applied, but may never have been acknowledged")
            whole.append(id)
        if not whole:
            return state
        after = self._apply(state, whole[0])
        for id in whole[1:]:
            after = self._merge(state, after, candidates[id])
        return after

    def _merge(self, before: State, after: State, entry: LogRecord) -> State:
        """Add to `after` the fast-forwards of an entry that also began at `before`. Its other values become rivals."""
        for name, (_, new) in entry.changes.items():
            if not new or new.id in (after.id_of(name), before.id_of(name)):
                continue
            is_contested = after.id_of(name) != before.id_of(name) or Namespace(after.refs).conflicting_ref(name)
            if is_contested or not self._is_fast_forward(before.refs.get(name), new):
                self._rivals.append(_Rival(entry.sequence, name, new))
            else:
                after = after.with_refs({name: new})
        return after

    def _note_unapplied(self, applied: Set[str]) -> None:
        """Make rivals of the values that only entries off the chosen line have.

        The longer line may be an abandoned one, as after a backup was restored. So nothing is thrown away.
        """
        applied_values = set()
        for id in applied:
            for name, (_, new) in self._entries[id].changes.items():
                if new:
                    applied_values.add((name, new.id))
        for id in sorted(self._entries.keys() - applied - self._reported):
            entry = self._entries[id]
            # Most of these lost one swap and won the next, so the line has their values.
            unapplied = [
                _Rival(entry.sequence, name, change.new)
                for name, change in entry.changes.items()
                if change.changes_id and change.new and (name, change.new.id) not in applied_values
            ]
            if unapplied:
                self._rivals += unapplied
                self._doubt(entry, "others went on without it" if self._can_apply(entry) else _LEFT_OUT)

    def _with_doubtful_refs(self, state: State) -> State:
        """Give a ref under `refs/doubtful/` to each rival that is whole, and that no kept value of its ref reaches."""
        kept = {name: [ref] for name, ref in state.refs.items()}
        numbers: Counter[int] = Counter()
        for rival in sorted(self._rivals, key=lambda rival: -rival.sequence):
            values = kept.setdefault(rival.name, [])
            if not self._is_whole([rival.ref]) or any(self._reaches(value, rival.ref) for value in values):
                continue
            values.append(rival.ref)
            doubtful = _free_name(state, rival, numbers)
            state = state.with_refs({doubtful: rival.ref})
            self._doubts.append(
                f"a rival of {printable(rival.name)} is kept as {printable(doubtful)}; fetch it and compare"
            )
        return state

    def _doubt(self, entry: LogRecord, outcome: str) -> None:
        self._doubts.append(f"log entry {entry.sequence} ({_summary(entry)}) is in doubt: {outcome}")

    def _can_apply(self, entry: LogRecord) -> bool:
        return self._is_whole([change.new for change in entry.changes.values() if change.new])

    def _reaches(self, ref: Ref, other: Ref) -> bool:
        return ref.id == other.id or (self._is_whole([ref]) and self._is_fast_forward(other, ref))

    def _is_fast_forward(self, old: Ref | None, new: Ref) -> bool:
        return old is None or descends_from(self._session.records, new, old)

    def _floor(self, state: State) -> int:
        """The sequence of the oldest entry from which on the log, and every chain that it names, is whole."""
        floor = state.sequence + 1
        for id in self._ancestors(state.log):
            entry = self._entries[id]
            if entry.sequence != floor - 1 or not self._is_whole(entry.refs()):
                break
            floor = entry.sequence
        return floor

    def _is_whole(self, refs: list[Ref]) -> bool:
        """Whether every object of the refs' chains is stored and sound."""
        return all(map(self._inventory.is_sound, self._graph.of_chains(ref.chain for ref in refs)))


def _free_name(state: State, rival: _Rival, numbers: Counter[int]) -> str:
    """A name under `refs/doubtful/` that no earlier repair has taken. `numbers` counts those tried for each entry."""
    while True:
        numbers[rival.sequence] += 1
        name = f"{DOUBTFUL}{rival.sequence}-{numbers[rival.sequence]}/{rival.name.removeprefix('refs/')}"
        if name not in state.refs and not Namespace(state.refs).conflicting_ref(name):
            return name


def _summary(entry: LogRecord) -> str:
    moves = [f"{name} to {new.id[:12] if new else 'nothing'}" for name, (_, new) in entry.changes.items()]
    if len(moves) > _SHOWN_CHANGES:
        moves = [*moves[:_SHOWN_CHANGES], "..."]
    return printable(f"{entry.action} by {entry.who}: {', '.join(moves) or 'settings'}")
