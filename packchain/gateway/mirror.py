"""A disposable copy of a remote on the gateway's disk, from which git serves fetches."""

import hashlib
import os
import threading
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from packchain.chains.state.session import Snapshot
from packchain.formats.state import State
from packchain.git.incoming import pack_names
from packchain.git.process import excluding
from packchain.operations.engines.interface import Engine
from packchain.operations.fetch.request import FetchRequest, NotOnRemote, Want
from packchain.stores.location import BUNDLE_ENGINE

from .bare import bare_repository, hash_of, write_refs

_MOST_PACKS = 24
_PIECE_BYTES = 1 << 20


class _FileStatus(NamedTuple):
    size: int
    modified: int
    changed: int


class Mirror:
    """A bare repository that follows one remote.

    It only grows, so that no fetch under way loses an object. What the remote has purged goes with the whole mirror.
    """

    def __init__(self, engine: Engine, state: State) -> None:
        """Make an empty mirror that `update` can bring to this state."""
        self.snapshot = Snapshot(state._replace(refs={}), None)
        self.bytes = 0
        self._engine = engine
        self._tips: set[str] = set()
        self._may_hold_garbage = False
        self._is_corrupt = False
        self._files: dict[str, _FileStatus] = {}
        """Its files as the last change left them. Empty while a change is under way."""
        self._lock = threading.Lock()
        self._cleanup = ExitStack()
        self.repository = self._cleanup.enter_context(bare_repository(state))

    def close(self) -> None:
        self._cleanup.close()

    def is_intact(self) -> bool:
        """Whether nothing else, such as a cleaner of temporary files, has deleted or changed a part of it."""
        if self._is_corrupt:
            return False
        recorded = self._files
        is_unchanged = all(_status_of(path) == status for path, status in recorded.items())
        if not is_unchanged and recorded is self._files:
            return False
        return os.path.isdir(os.path.join(self.repository.layout.folder, "refs"))

    def verify(self) -> None:
        """Read every pack and index, and count the mirror as damaged if one does not match its checksum."""
        for path in self._files:
            if path.endswith((".pack", ".idx")):
                with suppress(FileNotFoundError):  # A repack has replaced it, or else `is_intact` will notice.
                    if not _matches_its_checksum(path, self.repository.layout.hash):
                        self._is_corrupt = True

    def has_tips(self, ids: Collection[str]) -> bool:
        return self._tips.issuperset(ids)

    def update(self, newest: Snapshot) -> bool:
        """Fetch what is new, and take over the refs. Returns False if only a new mirror can serve that state."""
        if newest.version == self.snapshot.version:
            return True
        old = self.snapshot.state
        new = newest.state
        if _identity(new) != _identity(old):
            return False
        tips = {ref.id for ref in new.refs.values()}
        with self._changing():
            self._fetch(newest, [Want(ref.id, name) for name, ref in new.refs.items() if ref.id not in self._tips])
            if not self._may_hold_garbage:
                self._may_hold_garbage = self._reaches_more_than(tips)
            # The bundle engine deletes garbage at once, and packchain when gc begins a new epoch.
            was_swept = self._engine.name == BUNDLE_ENGINE or new.epoch != old.epoch
            if self._may_hold_garbage and was_swept:
                return False  # That garbage may be a secret, which the remote no longer has.
            write_refs(self.repository, new, is_peeled=self._engine.lists_peeled_tags)
            self.snapshot = newest
            self._tips = tips
            if len(pack_names(self.repository)) > _MOST_PACKS:
                self.repository.run("repack", "-dq", "--geometric=2", "--no-write-bitmap-index")
        return True

    def fetch_unlisted(self, ids: Collection[str]) -> None:
        """Fetch objects that a client asks for by id. As through the helper, garbage is served until gc takes it."""
        absent = set(ids) - self.repository.present(ids)
        if absent:
            # Git itself tells the client of an object that stays absent.
            with self._changing(), suppress(NotOnRemote):
                self._fetch(self.snapshot, [Want(id, id) for id in sorted(absent)])
                self._may_hold_garbage = True

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Hold the lock for a change, and then record the files that it leaves."""
        with self._lock:
            self._files = {}
            try:
                yield
            finally:
                self._record_files()

    def _record_files(self) -> None:
        layout = self.repository.layout
        packs = os.path.join(layout.objects, "pack")
        paths = [os.path.join(layout.folder, name) for name in ("config", "HEAD", "packed-refs")]
        try:
            paths += [os.path.join(packs, name) for name in os.listdir(packs)]
        except OSError:
            self._is_corrupt = True
        files = {}
        for path in paths:
            status = _status_of(path)
            if status:
                files[path] = status
        self._files = files
        self.bytes = sum(status.size for status in files.values())

    def _fetch(self, snapshot: Snapshot, wants: list[Want]) -> None:
        if wants:
            result = self._engine.fetch(self.repository, snapshot, FetchRequest(wants))
            for path in result.keep_files:
                os.unlink(path)

    def _reaches_more_than(self, tips: set[str]) -> bool:
        """Whether the mirror's present refs reach an object that these tips do not."""
        former = self._tips - tips
        if not former:
            return False
        revisions = [*former, *excluding(tips)]
        return bool(self.repository.run("rev-list", "--max-count=1", "--objects", "--stdin", input=revisions))


def _identity(state: State) -> tuple[str, str, bool]:
    """What is fixed when a mirror is made: the remote, its hash algorithm, and whether it has a HEAD."""
    return state.remote, hash_of(state), bool(state.policy.head)


def _status_of(path: str) -> _FileStatus | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return _FileStatus(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _matches_its_checksum(path: str, algorithm: str) -> bool:
    """Check a pack or an index. Each ends with the hash of all that comes before."""
    checksum = hashlib.new(algorithm)
    with open(path, "rb") as file:
        remaining = os.fstat(file.fileno()).st_size - checksum.digest_size
        while remaining > 0:
            piece = file.read(min(remaining, _PIECE_BYTES))
            if not piece:
                return False
            checksum.update(piece)
            remaining -= len(piece)
        return file.read() == checksum.digest()
