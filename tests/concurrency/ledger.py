"""The oracle: a store that judges every swap and every deletion, and then what each client was told."""

import copy
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from packchain.stores.backends.memory import MemoryStore
from tests.concurrency.project import Project
from tests.concurrency.wholeness import Loss, Violation, Walk, parse_state, take_apart

Refs = Mapping[str, str]


@dataclass(eq=False)
class Job:
    """One command of one client."""

    name: str
    began: int
    """The position in the ledger's history of the state that was current then."""
    asked: Mapping[str, str | None] = field(default_factory=dict)
    """A push's new id for each ref."""
    overwritable: Refs = field(default_factory=dict)
    """What the pusher was shown, and chose to force away or delete."""
    restoring: str | None = None
    pruning: bool = False
    compacting: bool = False
    written: set[str] = field(default_factory=set)
    changed: set[str] = field(default_factory=set)
    denied: set[str] = field(default_factory=set)
    """The refs that it was told it had not changed."""


class Ledger:
    def __init__(self, project: Project) -> None:
        self.project = project
        self.store = MemoryStore()
        self.history: list[Refs] = [{}]
        """The refs after each swap."""
        self.files_history: list[set[str]] = [set()]
        self.needed: set[str] = set()
        self.lfs_files: set[str] = set()
        self.segments: set[str] = set()
        self.replaced: set[str] = set()
        self.sequence = 0
        self.gateway_jobs: list[Job] = []
        """The pushes through a gateway. Each gives its position here as a push option."""
        self.largest_swap = 0
        """The most log entries that one swap has committed."""

    def fork(self) -> "Ledger":
        twin = copy.copy(self)
        twin.history, twin.files_history = list(self.history), list(self.files_history)
        twin.gateway_jobs = list(self.gateway_jobs)
        twin.store = MemoryStore()
        twin.store.objects, twin.store.state = dict(self.store.objects), self.store.state
        return twin

    @property
    def refs(self) -> Refs:
        return self.history[-1]

    def tips(self) -> dict[str, str]:
        """By short name, as in {"main": "main3"}."""
        return {name.rpartition("/")[2]: self.project.revisions[id].name for name, id in self.refs.items()}

    def begin(self, name: str) -> Job:
        return Job(name, len(self.history) - 1)

    def swap(self, job: Job, data: bytes, expected: str | None) -> str:
        version = self.store.swap_state(data, expected)
        state = parse_state(data)
        authors = self._judge_shared_entries(state["log"]) if job in self.gateway_jobs else []
        self.sequence = state["log"]["sequence"]
        after = {name: ref["id"] for name, ref in state["refs"].items()}
        if authors and after != self.refs:
            raise Violation(f"the swap of {job.name} changed other refs than its log entries say")
        self._judge_refs(job, after)
        walk = Walk(self.project, self.store.objects, state)
        if not job.pruning and (dropped := self.lfs_files - walk.lfs_files):
            raise Loss(f"{job.name} dropped the LFS file {min(dropped)}")
        self.files_history += [walk.lfs_files] * (len(self.history) - len(self.files_history))
        self.needed, self.lfs_files = walk.needed, walk.lfs_files
        written = job.written.union(*(author.written for author in authors))
        self._judge_segments(replace(job, written=written), walk.segments)
        return version

    def _judge_refs(self, job: Job, after: Refs) -> None:
        before = self.refs
        self.history.append(after)
        for name in sorted({name for name, _ in before.items() ^ after.items()}):
            self._judge_change(job, name, before.get(name), after.get(name))

    def _judge_shared_entries(self, log: Mapping) -> list[Job]:
        """Judge each new log entry as if the push that it names had swapped alone. Returns those pushes."""
        entries = []
        id = log.get("entry")
        for _ in range(log["sequence"] - self.sequence):
            if id not in self.store.objects:
                raise Loss(f"a committed state needs the log entry {id}, which is not in the store")
            entries.insert(0, json.loads(take_apart(self.store.objects[id]).body))
            id = entries[0]["previous"]
        self.largest_swap = max(self.largest_swap, len(entries))
        authors = []
        for entry in entries:
            author = self.gateway_jobs[int(entry["options"][0])]
            if author.name != f"the push of {entry['who']}":
                raise Violation(f"{author.name} is logged under the name {entry['who']}")
            after = {
                **self.refs,
                **{name: change["new"] and change["new"]["id"] for name, change in entry["changes"].items()},
            }
            self._judge_refs(author, {name: id for name, id in after.items() if id})
            authors.append(author)
        return authors

    def delete(self, job: Job, id: str) -> None:
        if id in self.needed:
            raise Loss(f"{job.name} deleted the object {id}, which the committed state needs")
        self.store.delete([id])

    def acknowledged(self, job: Job, name: str, id: str | None) -> None:
        """From here on, `_judge_change` lets only a knowing client take it away."""
        if not any(refs.get(name) == id for refs in self.history[job.began :]):
            raise Loss(f"{job.name} was told that {name} is at {id}, and it never was")

    def acknowledged_files(self, job: Job, oids: set[str]) -> None:
        """From here on, only `gc --lfs` may take one away."""
        if lost := oids.difference(*self.files_history[job.began :]):
            raise Loss(f"{job.name} was told that the LFS file {min(lost)} is stored, and it never was")

    def denied(self, job: Job, names: set[str]) -> None:
        job.denied |= names
        if wrong := job.denied & job.changed:
            raise Violation(f"{job.name} was refused {min(wrong)}, and yet changed it")

    def was_dropped(self, job: Job, id: str) -> bool:
        """Whether at some moment since the job began no ref reached the git object."""
        revisions = self.project.revisions
        return any(all(id not in revisions[tip].objects for tip in refs.values()) for refs in self.history[job.began :])

    def _judge_segments(self, job: Job, segments: set[str]) -> None:
        """A push must not put a ref back on what a compaction has replaced: that may have been a purge."""
        if job.asked and (revived := segments & self.replaced - job.written):
            raise Violation(f"{job.name} brought back the segment {min(revived)}, which a compaction had replaced")
        self.replaced = (self.replaced | (self.segments if job.compacting else set())) - segments
        self.segments = segments

    def _judge_change(self, job: Job, name: str, old: str | None, new: str | None) -> None:
        if name in job.changed:
            raise Loss(f"{job.name} changed {name} twice, undoing what came between")
        job.changed.add(name)
        self.denied(job, set())
        if name == job.restoring:
            if not any(refs.get(name) == new for refs in self.history[:-1]):
                raise Loss(f"{job.name} gave {name} a value that it never had")
        elif name not in job.asked or job.asked[name] != new:
            raise Loss(f"{job.name} moved {name}, which nobody asked for")
        elif old and old != job.overwritable.get(name) and not (new and old in self.project.revisions[new].objects):
            raise Loss(f"{job.name} overwrote {name} at {self.project.revisions[old].name}, which it had not seen")


class ReplicaLedger(Ledger):
    """A replica stays a replica, is whole once a run has finished, and shows what its source has shown, in order."""

    def __init__(self, source: Ledger) -> None:
        super().__init__(source.project)
        self._source = source
        self._position = 0
        self.has_finished = False
        """Whether a run has ever committed a state of the source."""
        self.was_garbled = False

    def swap(self, job: Job, data: bytes, expected: str | None) -> str:
        version = self.store.swap_state(data, expected)
        state = parse_state(data)
        if "replica" not in state:
            raise Violation(f"{job.name} promoted the replica")
        if state["revision"] == 0 and not self.has_finished:
            return version
        self.has_finished = True
        self.history.append({name: ref["id"] for name, ref in state["refs"].items()})
        if self.refs not in self._source.history[self._position :]:
            raise Loss(f"{job.name} took the replica back, or to refs that its source never had")
        self._position = self._source.history.index(self.refs, self._position)
        self.needed = Walk(self.project, self.store.objects, state).needed | {state["replica"]["marker"]}
        return version

    def garble_state(self, noise: bytes) -> None:
        self.store.swap_state(noise.hex().encode(), self.store.state.version)
        self.was_garbled = True

    def check_caught_up(self) -> None:
        """For after a run without grace: the replica has the source's refs, and nothing that the source has deleted."""
        if self.refs != self._source.refs:
            raise Violation("the replica has not caught up")
        if kept := self.store.objects.keys() - self._source.store.objects.keys() - self.needed:
            raise Violation(f"the replica keeps the object {min(kept)}, which its source has deleted")
