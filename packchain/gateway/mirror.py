"""A disposable bare repository with a remote's refs, for git's own programs to serve."""

import os
import threading
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress

from packchain.chains.state.session import Snapshot
from packchain.formats.state import State
from packchain.git.incoming import pack_names
from packchain.git.process import as_lines
from packchain.git.repository import Repository
from packchain.operations.engines.interface import Engine
from packchain.operations.fetch.request import FetchRequest, NotOnRemote, Want
from packchain.system import replace_file
from packchain.text import to_bytes

_MOST_PACKS = 24
_NO_HEAD = "refs/heads/main"
_CONFIG = """\
[uploadpack]
allowFilter = true
allowAnySHA1InWant = true
[receive]
advertisePushOptions = true
autogc = false
unpackLimit = 1
[core]
fsync = none
[lsrefs]
unborn = {unborn}
"""


class Mirror:
    """It only grows, so that no conversation loses an object. What a remote has purged goes with the whole mirror."""

    def __init__(self, first: State, lists_peeled_tags: bool) -> None:
        self._lists_peeled_tags = lists_peeled_tags
        self.bytes = 0
        self.snapshot = Snapshot(first._replace(refs={}), None)
        self._cleanup = ExitStack()
        self._may_hold_garbage = False
        self._tips: set[str] = set()
        self._changing = threading.Lock()
        self._hash = first.policy.hash or "sha1"
        scratch = self._cleanup.enter_context(Repository.scratch(self._hash))
        _configure(scratch.layout.folder, first)
        self.repository = Repository(scratch.environment)

    @property
    def is_intact(self) -> bool:
        return os.path.exists(os.path.join(self.repository.layout.folder, "packed-refs"))

    def can_follow(self, state: State) -> bool:
        known = self.snapshot.state
        is_same = (state.remote, state.policy.hash or "sha1", bool(state.policy.head)) == (
            known.remote,
            self._hash,
            bool(known.policy.head),
        )
        return is_same and (state.epoch == known.epoch or not (self._may_hold_garbage or self._drops_refs(state)))

    def update(self, engine: Engine, newest: Snapshot) -> None:
        state = newest.state
        if newest.version == self.snapshot.version:
            return
        with self._changing:
            self._fetch(
                engine, newest, [Want(ref.id, name) for name, ref in state.refs.items() if ref.id not in self._tips]
            )
            self._may_hold_garbage |= self._drops_refs(state)
            _write_refs(self.repository.layout.folder, state, self._lists_peeled_tags)
            self.snapshot, self._tips = newest, {ref.id for ref in state.refs.values()}
            if len(pack_names(self.repository)) > _MOST_PACKS:
                self.repository.run("repack", "-dq", "--geometric=2", "--no-write-bitmap-index")
            self._weigh()

    def has_tips(self, ids: Collection[str]) -> bool:
        return self._tips.issuperset(ids)

    def supply(self, engine: Engine, ids: Collection[str]) -> None:
        """As through the helper, what no ref reaches is served until gc takes it. Git reports what stays absent."""
        if absent := set(ids) - self.repository.present(ids):
            with self._changing, suppress(NotOnRemote):
                self._may_hold_garbage = True
                self._fetch(engine, self.snapshot, [Want(id, id) for id in sorted(absent)])
                self._weigh()

    @contextmanager
    def workspace(self) -> Iterator[Repository]:
        """A repository for one push: the same refs and objects, to change as it likes."""
        with Repository.scratch(self._hash, borrow=self.repository) as scratch:
            state = self.snapshot.state
            _configure(scratch.layout.folder, state)
            _write_refs(scratch.layout.folder, state, self._lists_peeled_tags)
            yield Repository(scratch.environment)

    def close(self) -> None:
        self._cleanup.close()

    def _fetch(self, engine: Engine, snapshot: Snapshot, wants: list[Want]) -> None:
        for path in engine.fetch(self.repository, snapshot, FetchRequest(wants)).keep_files if wants else ():
            os.unlink(path)

    def _drops_refs(self, state: State) -> bool:
        """Whether the mirror's refs may reach something that those of the state do not."""
        tips = {ref.id for ref in state.refs.values()}
        if not (former := self._tips - tips):
            return False
        revisions = [*former, *(f"^{id}" for id in tips)]
        return bool(
            self.repository.run(
                "rev-list", "--max-count=1", "--objects", "--ignore-missing", "--stdin", input=revisions
            )
        )

    def _weigh(self) -> None:
        with os.scandir(os.path.join(self.repository.layout.objects, "pack")) as files:
            self.bytes = sum(file.stat().st_size for file in files)


def _configure(folder: str, state: State) -> None:
    with open(os.path.join(folder, "config"), "a") as config:
        config.write(_CONFIG.format(unborn="advertise" if state.policy.head else "ignore"))


def _write_refs(folder: str, state: State, lists_peeled_tags: bool) -> None:
    """One file for all: it changes in one step, and holds any names on any disk."""
    lines = ["# pack-refs with: peeled fully-peeled sorted "]
    for name in sorted(state.refs, key=to_bytes):
        ref = state.refs[name]
        lines += [f"{ref.id} {name}", *([f"^{ref.peeled}"] if ref.peeled else [])]
    if not lists_peeled_tags:
        lines[0] = "# pack-refs with: sorted "
    for name, content in (("packed-refs", lines), ("HEAD", [f"ref: {state.policy.head or _NO_HEAD}"])):
        with open(os.path.join(folder, "new-refs"), "wb") as file:
            file.write(as_lines(content))
        replace_file(file.name, os.path.join(folder, name))
