"""A seeded team at work for years, on the real engine with an injected clock and only the weekly job.

To see a whole run:  python -m tests.support.years FLOW SEED WEEKS
"""

import copy
import random
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from packchain.chains.state.session import World
from packchain.git.repository import Repository
from packchain.operations.compact.compact import compact
from packchain.operations.fetch.fetch import fetch
from packchain.operations.fetch.request import FetchRequest, Want
from packchain.operations.gc.gc import collect
from packchain.operations.push.request import PushOptions, Refspec
from packchain.settings import DEFAULT_GRACE_HOURS, Settings
from packchain.stores.backends.memory import MemoryStore
from tests.concurrency.wholeness import take_apart
from tests.support.git import Repo
from tests.support.history import random_line
from tests.support.sessions import push, session_over

START, DAY = 1_800_000_000, 24 * 3600
QUARTER = 13
FLOWS = ("trunk", "develop")
_LOG_KINDS = ("log", "history")


class CountingStore(MemoryStore):
    bytes_written = reads = 0

    def write(self, data):
        self.bytes_written += len(data)
        return super().write(data)

    def read(self, id):
        self.reads += 1
        return super().read(id)


class Quarter(NamedTuple):
    week: int
    stored: float
    """The store without its log, once the window has passed, as a multiple of a fresh push."""
    log_bytes: int
    extra_reads: int
    """What a clone reads beyond a clone of that fresh push."""
    rewritten: float
    """All that compaction has uploaded, as a multiple of all that was pushed."""


@dataclass
class Branch:
    name: str
    tip: str = ""
    files: dict = field(default_factory=dict)
    changed: set = field(default_factory=set)
    """The paths that differ from where it forked."""


class Years:
    def __init__(self, folder, flow, seed):
        self._folder, self._chance = folder, random.Random(seed)
        self._store, self._time = CountingStore(), START
        self._repo, self._stale = (Repo.init(folder / name, "--bare") for name in ("team", "stale"))
        self._pushed = self._rewritten = self._numbers = 0
        self._main = Branch("main")
        self._commit(
            self._main, {f"src{n % 9}/file{n}": self._lines(self._chance.randint(20, 200)) for n in range(150)}
        )
        self._push(self._main)
        self._base = self._main if flow == "trunk" else self._fork("develop", self._main)
        self._open = []

    def play(self, weeks):
        for week in range(1, weeks + 1):
            if week % 6 == 1:
                self._stale.git("fetch", "-qf", self._repo.path, f"{self._base.tip}:refs/heads/base")
                self._stale_base = copy.deepcopy(self._base)
            for day in range(1, 6):
                self._time = START + (7 * (week - 1) + day) * DAY
                self._work_a_day()
            self._release(week)
            self._time = START + 7 * week * DAY
            before = self._store.bytes_written
            compact(self._session(self._store, self._time))
            self._rewritten += self._store.bytes_written - before
            collect(self._session(self._store, self._time), DEFAULT_GRACE_HOURS)
            if week % QUARTER == 0:
                yield self._measure(week)

    def _work_a_day(self):
        chance = self._chance
        self._edit(self._base)
        if chance.random() < 0.5:
            self._open.append(self._fork(f"feature{self._number()}", self._base))
            self._edit(self._open[-1])
        if chance.random() < 0.08:
            self._open.append(self._fork(f"experiment{self._number()}", chance.choice([self._base, *self._open])))
            self._edit(
                self._open[-1], {f"data{self._number()}": [chance.randbytes(chance.choice([30, 100, 600]) << 10)]}
            )
        if chance.random() < 0.05:
            self._open.append(branch := self._fork(f"late{self._number()}", self._stale_base))
            self._commit(branch, self._edits(branch))
            self._stale.git("fetch", "-qf", self._repo.path, f"{branch.tip}:refs/heads/late")
            self._push(branch, repo=self._stale)
        if chance.random() < 0.01:
            good = copy.deepcopy(self._base)
            self._edit(self._base, {"committed-by-mistake": [chance.randbytes(400 << 10)]})
            vars(self._base).update(vars(good))
            self._push(self._base, force=True)
        for branch in chance.sample(self._open, min(len(self._open), 2)):
            (step,) = chance.choices([self._edit, self._rebase, self._end], [5, 1, 3])
            step(branch)

    def _end(self, branch):
        has_data = any(path.startswith("data") for path in branch.files)
        (way,) = ["abandon"] if has_data else self._chance.choices(["merge", "squash", "abandon"], [4, 4, 1])
        if way != "abandon":
            self._commit(
                self._base, {path: branch.files[path] for path in branch.changed}, branch.tip * (way == "merge")
            )
            self._push(self._base)
        self._open.remove(branch)
        self._send(self._store, [Refspec("", f"refs/heads/{branch.name}")])

    def _rebase(self, branch):
        changes = {path: branch.files[path] for path in branch.changed}
        branch.tip, branch.files = self._base.tip, dict(self._base.files)
        self._commit(branch, changes)
        self._push(branch, force=True)

    def _release(self, week):
        if self._base is not self._main:
            changes = {path: lines for path, lines in self._base.files.items() if lines != self._main.files.get(path)}
            self._commit(self._main, changes, self._base.tip)
            self._push(self._main)
        tag = (
            f"object {self._main.tip}\ntype commit\ntag v{week}\ntagger T <t@example.invalid> {self._time} +0000\n\nv\n"
        )
        self._send(self._store, [Refspec(self._repo.git("mktag", input=tag), f"refs/tags/v{week}")])

    def _measure(self, week):
        refs = self._session(self._store, self._time).read_state().state.refs
        fresh = CountingStore()
        self._send(fresh, [Refspec(ref.id, name) for name, ref in refs.items()])
        idle = CountingStore()
        idle.objects, idle.state = dict(self._store.objects), self._store.state
        for weeks in (1, 2, 3):
            compact(session := self._session(idle, self._time + 7 * weeks * DAY))
            collect(session, DEFAULT_GRACE_HOURS)
        log_bytes = sum(len(data) for data in idle.objects.values() if take_apart(data).kind in _LOG_KINDS)
        stored = (sum(map(len, idle.objects.values())) - log_bytes) / sum(map(len, fresh.objects.values()))
        extra_reads = self._reads_of_a_clone(self._store) - self._reads_of_a_clone(fresh)
        return Quarter(week, stored, log_bytes, extra_reads, self._rewritten / self._pushed)

    def _reads_of_a_clone(self, store):
        clone, session = Repo.init(self._folder / f"clone{self._number()}", "--bare"), self._session(store, self._time)
        before, listed = store.reads, session.read_state()
        wants = [Want(ref.id, name) for name, ref in listed.state.refs.items()]
        fetch(session, Repository.at(clone.path), listed, FetchRequest(wants))
        clone.git("rev-list", "--objects", "--quiet", *(want.id for want in wants))
        return store.reads - before

    def _session(self, store, time):
        return session_over(
            store, Settings({"USER": "team"}), world=World(lambda: time, random_bytes=self._chance.randbytes)
        )

    def _send(self, store, refspecs, repo=None):
        before, session = self._store.bytes_written, self._session(store, self._time)
        repository = Repository.at((repo or self._repo).path)
        assert not push(session, repository, session.state_to_change(), refspecs, PushOptions()).refused
        self._pushed += self._store.bytes_written - before

    def _push(self, branch, force=False, repo=None):
        self._send(self._store, [Refspec(branch.tip, f"refs/heads/{branch.name}", force)], repo)

    def _fork(self, name, parent):
        return Branch(name, parent.tip, dict(parent.files))

    def _edit(self, branch, changes=None):
        self._commit(branch, changes or self._edits(branch))
        self._push(branch)

    def _edits(self, branch):
        chance = self._chance
        edits = {f"src{chance.randrange(9)}/new{self._number()}": self._lines(80)} if chance.random() < 0.2 else {}
        for path in chance.sample(
            sorted(path for path in branch.files if path.startswith("src")), chance.randint(1, 3)
        ):
            lines, start = branch.files[path], chance.randrange(len(branch.files[path]))
            edits[path] = [*lines[:start], *self._lines(chance.randint(1, 12)), *lines[start + chance.randint(0, 8) :]]
        return edits

    def _commit(self, branch, changes, merged=""):
        stream = (
            f"commit refs/work\nmark :1\ncommitter T <t@example.invalid> {self._time + self._number()} +0000\ndata 0\n"
        )
        stream += f"from {branch.tip}\n" * bool(branch.tip) + f"merge {merged}\n" * bool(merged)
        for path, lines in changes.items():
            content = b"".join(lines)
            stream += f"M 100644 inline {path}\ndata {len(content)}\n{content.decode(errors='surrogateescape')}\n"
        branch.tip = self._repo.git("fast-import", "--quiet", "--force", input=stream + "\nget-mark :1\n")
        branch.files |= changes
        branch.changed |= changes.keys()

    def _lines(self, count):
        return [random_line(self._chance) for _ in range(count)]

    def _number(self):
        self._numbers += 1
        return self._numbers


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as top:
        for quarter in Years(Path(top), sys.argv[1], int(sys.argv[2])).play(int(sys.argv[3])):
            print(quarter, flush=True)
