"""Reading the git objects that pages show: straight from the store or, for a remote of bundles, from its mirror."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial

from packchain.chains.read.object_reader import ObjectReader
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import PathNotFound, RefNotFound
from packchain.formats.git_objects import TreeItem, parse_tree
from packchain.formats.limits import MAX_PARSED_OBJECT_BYTES
from packchain.formats.names import is_object_id
from packchain.formats.state import State
from packchain.git.repository import Repository
from packchain.operations.files.read import View
from packchain.operations.files.revisions import is_short_id, split_revision
from packchain.operations.files.trees import DIRECTORY_MODE, find_entry, split_path
from packchain.text import to_bytes

from .commits import Commit, parse_commit
from .mirror_git import run_git
from .ref_names import Revision

_FILE_MODE = 0o100644
_PIECE_BYTES = 1 << 20


class Reader(ABC):
    """The objects of a remote at one state. Where a method takes an id, the revision must reach that object."""

    @abstractmethod
    def resolve(self, revision: Revision) -> tuple[str, str]:
        """The id and the type of the revision's object, with tags peeled. Raises `RefNotFound`."""

    @abstractmethod
    def entry(self, revision: Revision, path: str) -> TreeItem:
        """What lies at a path. Raises `PathNotFound`."""

    @abstractmethod
    def tree(self, revision: Revision, id: str) -> list[TreeItem]: ...

    @abstractmethod
    def size(self, revision: Revision, blob: str) -> int: ...

    @abstractmethod
    def stream(self, revision: Revision, blob: str) -> Iterator[bytes]:
        """A blob's content in pieces. Nothing is read until the first is asked for."""

    @abstractmethod
    def _commit_data(self, revision: Revision, id: str) -> bytes: ...

    def commit(self, revision: Revision) -> Commit | None:
        """The revision's commit. None if it is a tree or a blob, at which a tag may point too."""
        id, type = self.resolve(revision)
        return parse_commit(id, self._commit_data(revision, id)) if type == "commit" else None


class StoreReader(Reader):
    """The library's reader, which downloads only the chunks that hold what is asked for."""

    def __init__(self, session: Session, snapshot: Snapshot) -> None:
        self._view = View(session, latest=snapshot)

    def resolve(self, revision: Revision) -> tuple[str, str]:
        _, id, type = self._view.read(revision.exact, ObjectReader.peel)
        return id, type

    def entry(self, revision: Revision, path: str) -> TreeItem:
        return self._view.read(revision.exact, partial(find_entry, parts=split_path(to_bytes(path))))

    def tree(self, revision: Revision, id: str) -> list[TreeItem]:
        return self._view.read(revision.exact, lambda reader, _: reader.tree(id))

    def size(self, revision: Revision, blob: str) -> int:
        return self._view.size(revision.exact, blob, follow_lfs=False)

    def stream(self, revision: Revision, blob: str) -> Iterator[bytes]:
        yield from self._view.content(revision.exact, blob, follow_lfs=False).pieces

    def _commit_data(self, revision: Revision, id: str) -> bytes:
        return self._view.read(revision.exact, lambda reader, _: reader.read(id, limit=MAX_PARSED_OBJECT_BYTES).data)


class MirrorReader(Reader):
    """Reads through git. A bundle has no index, so no object can be had without the whole of it."""

    def __init__(self, mirror: Repository, state: State) -> None:
        self._mirror = mirror
        self._refs = state.refs
        self._resolved: dict[Revision, tuple[str, str]] = {}

    def resolve(self, revision: Revision) -> tuple[str, str]:
        if revision not in self._resolved:
            self._resolved[revision] = self._ask_git(revision.exact)
        return self._resolved[revision]

    def entry(self, revision: Revision, path: str) -> TreeItem:
        id, type = self.resolve(revision)
        entry = TreeItem(b"", _FILE_MODE if type == "blob" else DIRECTORY_MODE, id)
        for part in split_path(to_bytes(path)):
            children = self.tree(revision, entry.id) if entry.type == "tree" else []
            child = next((child for child in children if child.name == part), None)
            if child is None:
                raise PathNotFound("the revision has no such path")
            entry = child
        return entry

    def tree(self, revision: Revision, id: str) -> list[TreeItem]:
        # Asked for the tree of a commit, `cat-file` gives the one at its top.
        data = run_git(self._mirror, ["cat-file", "tree", id], MAX_PARSED_OBJECT_BYTES).whole()
        return parse_tree(data, len(id))

    def size(self, revision: Revision, blob: str) -> int:
        return int(self._mirror.run("cat-file", "-s", blob)[0])

    def stream(self, revision: Revision, blob: str) -> Iterator[bytes]:
        with self._mirror.start("cat-file", "blob", blob) as process:
            yield from iter(partial(process.output.read, _PIECE_BYTES), b"")
            process.finish()

    def _commit_data(self, revision: Revision, id: str) -> bytes:
        return run_git(self._mirror, ["cat-file", "commit", id], MAX_PARSED_OBJECT_BYTES).whole()

    def _ask_git(self, revision: str) -> tuple[str, str]:
        base, suffixes = split_revision(revision)
        missing = RefNotFound("the remote has no such revision")
        if base in self._refs:
            start = self._refs[base].id
        elif is_short_id(base) or is_object_id(base):
            start = base
            suffixes += "^{commit}"
        else:
            raise missing
        [answer] = self._mirror.run("cat-file", "--batch-check", input=[f"{start}{suffixes}^{{}}"])
        id, type, *size = answer.split()
        if not size:
            raise missing
        # The mirror keeps what a forced push or a purge has dropped, but the remote no longer has it.
        if base not in self._refs and self._mirror.run("rev-list", "--max-count=1", id, "--not", "--all"):
            raise missing
        return id, type
