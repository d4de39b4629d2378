"""Working out a lost state's refs and settings by replaying the log entries that are stored.

An entry is written before its swap, so the store also holds entries whose swap lost a race or never happened. Only
an entry of a later swap that links to one proves that it landed. The entries that share a swap land together or not at
all, so the replay chooses among swaps. Where it must guess, it reports a doubt, and keeps the value that it passed over
under `refs/doubtful/`.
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


class _Swap(NamedTuple):
    """The stored entries of one compare-and-swap. Only a gateway writes more than one."""

    ids: list[str]
    """Oldest first."""
    entries: list[LogRecord]


class LogReplay:
    """Replays the entries of an inventory once. It adds a sentence to `doubts` for each guess."""

    def __init__(self, session: Session, inventory: Inventory, doubts: list[str]) -> None:
        self._session = session
        self._inventory = inventory
        self._entries = inventory.entries
        self._doubts = doubts
        self._graph = ObjectGraph(session.records, damage={})
        self._by_sequence = _swaps_by_first_sequence(inventory.entries)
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
        for swap, following in zip_longest(line, line[1:]):
            is_proved = following is not None and following.entries[0].previous == swap.ids[-1]
            state = self._advance(state, swap, is_proved)
            applied.update(swap.ids)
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

    def _likeliest_line(self, after: int) -> list[_Swap]:
        """Choose one swap of each sequence: the newest, and those that it was built on. Returns them oldest first."""
        line = []
        previous = None
        for sequence in sorted(self._by_sequence, reverse=True):
            if sequence <= after:
                break
            candidates = self._by_sequence[sequence]
            built_on = [swap for swap in candidates if previous in swap.ids]
            chosen = (built_on or self._likeliest_first(candidates))[0]
            line.append(chosen)
            previous = chosen.entries[0].previous
        line.reverse()
        return line

    def _ancestors(self, id: str | None) -> Iterator[str]:
        """The entry and all before it, as far as they are stored."""
        while id and id in self._entries:
            yield id
            id = self._entries[id].previous

    def _likeliest_first(self, candidates: list[_Swap]) -> list[_Swap]:
        """Order swaps of one sequence: whole ones first, then the highest revision, then the earliest.

        Of two that tried to replace the same state, the later has usually lost.
        """

        def rank(swap: _Swap) -> tuple[bool, int, int]:
            return not all(map(self._can_apply, swap.entries)), -swap.entries[0].revision, swap.entries[0].time

        return sorted(candidates, key=rank)

    def _advance(self, state: State, swap: _Swap, is_proved: bool) -> State:
        last_known = state.sequence
        for entry in swap.entries:
            if entry.sequence > last_known + 1:
                self._doubts.append(
                    f"the log lacks entries {last_known + 1} to {entry.sequence - 1}; push every clone again"
                )
            last_known = entry.sequence
        if not is_proved:
            return self._apply_unproved(state, self._by_sequence[_first_sequence(swap.entries[0])])
        for id in swap.ids:
            state = self._apply(state, id)
        return state

    def _apply(self, state: State, id: str) -> State:
        entry = self._entries[id]
        for name, (old, _) in entry.changes.items():
            expected_id = old.id if old else None
            if name in state.refs and state.id_of(name) != expected_id:  # The entry's writer never saw that value.
                self._rivals.append(_Rival(entry.sequence, name, state.refs[name]))
        changed = state.with_refs({name: change.new for name, change in entry.changes.items()})
        return changed._replace(remote=entry.remote, policy=entry.policy, log=id, sequence=entry.sequence)

    def _apply_unproved(self, state: State, candidates: list[_Swap]) -> State:
        """Apply the likeliest of the swaps of one sequence, and what the others change without conflict."""
        after = state
        for swap in self._likeliest_first(candidates):
            self._reported.update(swap.ids)
            has_raced = after is not state
            for id, entry in zip(swap.ids, swap.entries, strict=True):
                if not self._can_apply(entry):
                    self._doubt(entry, _LEFT_OUT)
                elif has_raced:
                    self._doubt(entry, "it raced another")
                    after = self._merge(state, after, entry)
                else:
                    self._doubt(entry, "it is applied, but may never have been acknowledged")
                    after = self._apply(after, id)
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


def _first_sequence(entry: LogRecord) -> int:
    """The sequence at which the entry's swap begins. The state that its writer had read ends just before."""
    return entry.first or entry.sequence


def _swaps_by_first_sequence(entries: Mapping[str, LogRecord]) -> dict[int, list[_Swap]]:
    swaps: dict[tuple[int, str], _Swap] = {}
    for id, entry in sorted(entries.items(), key=lambda item: item[1].sequence):
        swap = swaps.setdefault((_first_sequence(entry), entry.swap if entry.first else id), _Swap([], []))
        swap.ids.append(id)
        swap.entries.append(entry)
    by_sequence: dict[int, list[_Swap]] = {}
    for (sequence, _), swap in swaps.items():
        by_sequence.setdefault(sequence, []).append(swap)
    return by_sequence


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
