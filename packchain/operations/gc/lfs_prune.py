"""Finding the LFS files that no kept commit points to."""

from collections.abc import Callable, Set
from contextlib import ExitStack

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.lfs_file import pointers_in
from packchain.chains.read.unpack import unpack
from packchain.chains.state.lfs_index import all_entries
from packchain.chains.state.log import live_entries
from packchain.chains.state.session import Session
from packchain.errors import warn
from packchain.formats.lfs import LfsEntry
from packchain.formats.state import State
from packchain.git.process import excluding
from packchain.git.repository import Repository


class LfsPruner:
    """Unpacks the kept history into a scratch repository, and looks for LFS pointers there.

    The repository lasts until `cleanup` ends, so that after a conflict only what was pushed meanwhile is read.
    A remote without commits holds the files of another remote, and loses only those in `purged`.
    """

    def __init__(self, session: Session, cleanup: ExitStack, purged: Set[str] = frozenset()) -> None:
        self._session = session
        self._purged = purged
        self._cleanup = cleanup
        self._scratch: Repository | None = None
        self._unpacked: set[str] = set()
        self._scanned: set[str] = set()
        self._pointed_to: set[str] = set()

    def find(self, state: State, is_recent: Callable[[int], bool]) -> dict[str, LfsEntry]:
        """The files to drop, by LFS id. One that was uploaded recently is spared, as its push may be on the way."""
        entries = all_entries(self._session.records, state.lfs)
        candidates = {oid: entry for oid, entry in entries if entry.file and not is_recent(entry.time)}
        if not candidates:
            return {}
        if not state.policy.hash:
            if self._purged:
                return {oid: entry for oid, entry in candidates.items() if oid in self._purged}
            warn("no commit was ever pushed here, so the LFS files may be another remote's, and all are kept")
            return {}
        self._find_pointers(state, state.policy.hash)
        return {oid: entry for oid, entry in candidates.items() if oid not in self._pointed_to}

    def _find_pointers(self, state: State, hash: str) -> None:
        """Note the LFS files that the history of the refs and of the retained log points to."""
        records = self._session.records
        refs = list(state.refs.values())
        for entry in live_entries(records, state):
            refs += entry.refs()
        if self._scratch is None:
            self._scratch = self._cleanup.enter_context(Repository.scratch(hash))

        segments = Catalog(records, (ref.chain for ref in refs)).read_all()
        new_segments = [segment for segment in segments if segment.id not in self._unpacked]
        unpack(self._session, self._scratch, new_segments)
        self._unpacked.update(segment.id for segment in new_segments)

        tips = {ref.id for ref in refs} - self._scanned
        revisions = [*tips, *excluding(self._scanned)]
        self._scratch.check_complete(revisions)  # A pointer that cannot be read must not pass for none.
        self._pointed_to |= pointers_in(self._scratch, revisions)
        self._scanned |= tips
