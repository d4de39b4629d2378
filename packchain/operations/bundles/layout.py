"""Where each file lies in a remote of bundles, and listing them.

FORMAT                          names the engine; git-remote-s3 writes none
HEAD                            the default branch
lfs/<oid>                       an LFS file
<ref>/<id>.bundle               the ref's whole history
<ref>/LOCK#.lock                there while the ref is being changed
<ref>/PROTECTED#                there if the ref is protected
<ref>/repo.zip                  the branch's files, with ?zip=1
gc/baseline-tomb-<uuid>.json    see `tombstones`
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from packchain.chains.state.session import Session, Snapshot
from packchain.errors import RemoteDamaged, UnsupportedFormat, no_remote
from packchain.formats.limits import MAX_REFS
from packchain.formats.names import ID_LENGTHS, is_object_id, is_ref_name
from packchain.formats.state import Policy, Ref, State
from packchain.stores.location import BUNDLE_ENGINE
from packchain.stores.named_files import ZIP_FILE, Entry
from packchain.tasks import Task
from packchain.text import printable, to_bytes, to_text

from .tombstones import Tombstone, read_tombstones

FORMAT = "FORMAT"
HEAD = "HEAD"
LOCK = "LOCK#.lock"
PROTECTED = "PROTECTED#"
LFS = "lfs"
# A remote of bundles has no random id, so this stands for it in a snapshot. Clones have it on record.
REMOTE_ID = "bundle"
_SUFFIX = ".bundle"


class Bundle(NamedTuple):
    """One stored bundle. Bundles sort by age."""

    modified: float
    id: str
    size: int


@dataclass
class RefFolder:
    """The files of one ref."""

    bundles: list[Bundle] = field(default_factory=list)
    """Oldest first. The newest gives the ref's value. There are two for a moment in every push."""
    superseded: list[Bundle] = field(default_factory=list)
    """Bundles that a tombstone hides. They count for nothing."""
    tombstones: list[Tombstone] = field(default_factory=list)
    locked_at: float | None = None
    is_protected: bool = False
    has_zip: bool = False

    def add_file(self, name: str, entry: Entry) -> None:
        id = _bundle_id(name)
        if id:
            is_hidden = any(tombstone.id == id for tombstone in self.tombstones)
            group = self.superseded if is_hidden else self.bundles
            group.append(Bundle(entry.modified, id, entry.size or 0))
            group.sort()
        elif name == LOCK:
            self.locked_at = entry.modified
        elif name == PROTECTED:
            self.is_protected = True
        elif name == ZIP_FILE:
            self.has_zip = True


class Listing(NamedTuple):
    """The files of all refs, as one listing of the store found them."""

    folders: dict[str, RefFolder]
    head: str | None
    exists: bool

    @property
    def state(self) -> State:
        """The listing as a `State`, so that both engines can share the rules for refs. No ref has a chain."""
        refs = {name: Ref(folder.bundles[-1].id, "") for name, folder in sorted(self.folders.items()) if folder.bundles}
        hashes = {hash_of(ref.id) for ref in refs.values()}
        if len(hashes) > 1:
            raise RemoteDamaged("the remote mixes SHA-1 and SHA-256 bundles; delete those that do not belong")
        protected = tuple(sorted(name for name, folder in self.folders.items() if folder.is_protected))
        return State(REMOTE_ID, refs, Policy(next(iter(hashes), None), self.head, protected))

    @property
    def snapshot(self) -> Snapshot:
        """The state, with a digest of it as its version."""
        state = self.state
        if not self.exists:
            return Snapshot(state, None)
        lines = [state.policy.head or "", *state.policy.protected]
        lines += [f"{ref.id} {name}" for name, ref in state.refs.items()]
        return Snapshot(state, hashlib.sha256(to_bytes("\n".join(lines))).hexdigest())


class Bundles:
    """The files of one remote of bundles."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.name = session.store.name
        self.files = session.store.named_files()

    def list_refs(self) -> Listing:
        """List every ref. The remote need not exist."""
        format_file = Task(self._read_text, FORMAT)
        head_file = Task(self.read_head)
        tombstones = read_tombstones(self.files)
        folders: dict[str, RefFolder] = {}
        for entry in self.files.walk("refs"):
            ref, _, name = f"refs/{entry.name}".rpartition("/")
            if is_ref_name(ref):
                folders.setdefault(ref, RefFolder(tombstones=tombstones.get(ref, []))).add_file(name, entry)
            if len(folders) > MAX_REFS:
                raise RemoteDamaged(f"the remote holds more than the limit of {MAX_REFS:,} refs; delete some")
        format = format_file.result()
        if format and format != BUNDLE_ENGINE:
            raise UnsupportedFormat(
                f"the remote is in the format '{printable(format[:40])}'; use the tool that wrote it"
            )
        return Listing(folders, head_file.result(), exists=format is not None or bool(folders))

    def list_existing(self) -> Listing:
        """List every ref of a remote that must exist."""
        listing = self.list_refs()
        if not listing.exists:
            raise no_remote(self.name)
        return listing

    def list_ref(self, ref: str) -> RefFolder:
        folder = RefFolder(tombstones=read_tombstones(self.files).get(ref, []))
        for entry in self.files.entries(ref):
            if entry.size is not None:
                folder.add_file(entry.name, entry)
        return folder

    def create(self, *, wants_encryption: bool) -> None:
        if wants_encryption:
            raise UnsupportedFormat(
                "the bundle engine cannot encrypt, and a key is set; drop ?engine=bundle, or the key"
            )
        self.session.warn_of_neighbours()
        self.files.prepare()
        self.files.write(FORMAT, BUNDLE_ENGINE.encode())

    def create_for_push(self) -> None:
        """Create the remote, unless a key is set: a first push with a key expects an encrypted remote."""
        self.create(wants_encryption=self.session.store.has_key)

    def read_head(self) -> str | None:
        """The default branch. A file that names no ref counts as none."""
        head = self._read_text(HEAD)
        return head if head is not None and is_ref_name(head) else None

    def write_head(self, ref: str) -> None:
        self.files.write(HEAD, to_bytes(ref))

    def remove(self, ref: str, bundles: Iterable[Bundle]) -> None:
        for bundle in bundles:
            self.files.delete(bundle_name(ref, bundle.id))

    def _read_text(self, name: str) -> str | None:
        data = self.files.read(name)
        return None if data is None else to_text(data).strip()


def bundle_name(ref: str, id: str) -> str:
    return f"{ref}/{id}{_SUFFIX}"


def hash_of(id: str) -> str:
    """The hash algorithm that an object id is of."""
    return next(hash for hash, length in ID_LENGTHS.items() if length == len(id))


def is_reserved(ref: str) -> bool:
    """Whether a folder on the way to the ref would have the name of another ref's file, in any case."""
    parts = ref.lower().split("/")
    return any(part in (PROTECTED.lower(), ZIP_FILE) or _bundle_id(part) for part in parts)


def _bundle_id(name: str) -> str | None:
    id = name.removesuffix(_SUFFIX)
    return id if id != name and is_object_id(id) else None
