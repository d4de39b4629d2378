"""What is where in a remote of bundles.

FORMAT  HEAD  lfs/<oid>  <ref>/<id>.bundle  <ref>/LOCK#.lock  <ref>/PROTECTED#  <ref>/repo.zip
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from packchain.chains.state.session import Session
from packchain.errors import RemoteDamaged, UnsupportedFormat, no_remote
from packchain.formats.limits import MAX_REFS
from packchain.formats.names import ID_LENGTHS, is_object_id, is_ref_name
from packchain.formats.state import Policy, Ref, State
from packchain.operations.files.branch_zip import ZIP_FILE
from packchain.stores.location import BUNDLE_ENGINE
from packchain.stores.named_files import Entry
from packchain.tasks import Task
from packchain.text import printable, to_bytes, to_text

FORMAT, HEAD, LOCK, PROTECTED, LFS = "FORMAT", "HEAD", "LOCK#.lock", "PROTECTED#", "lfs"
_SUFFIX = ".bundle"


class Bundle(NamedTuple):
    """Sorts by age."""

    modified: float
    id: str
    size: int


@dataclass
class RefFolder:
    bundles: list[Bundle] = field(default_factory=list)
    """Oldest first. There are two for a moment in every push, and the newest counts."""
    locked_at: float | None = None
    is_protected: bool = False
    has_zip: bool = False

    def note(self, name: str, entry: Entry) -> None:
        if name.endswith(_SUFFIX) and is_object_id(id := name.removesuffix(_SUFFIX)):
            self.bundles = sorted([*self.bundles, Bundle(entry.modified, id, entry.size or 0)])
        self.locked_at = entry.modified if name == LOCK else self.locked_at
        self.is_protected |= name == PROTECTED
        self.has_zip |= name == ZIP_FILE


class Listing(NamedTuple):
    folders: dict[str, RefFolder]
    head: str | None
    exists: bool

    @property
    def state(self) -> State:
        """In the terms of the other engine, whose rules for refs hold here too. No ref has a chain."""
        refs = {name: Ref(folder.bundles[-1].id, "") for name, folder in sorted(self.folders.items()) if folder.bundles}
        lengths = {len(ref.id) for ref in refs.values()}
        if len(lengths) > 1:
            raise RemoteDamaged("the remote mixes SHA-1 and SHA-256 bundles; delete those that do not belong")
        hash = next((hash for hash, length in ID_LENGTHS.items() if length in lengths), None)
        protected = tuple(sorted(name for name, folder in self.folders.items() if folder.is_protected))
        return State(BUNDLE_ENGINE, refs, Policy(hash, self.head, protected))


class Bundles:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.name = session.store.name
        self.files = session.store.named_files()

    def look(self) -> Listing:
        """The remote need not exist yet."""
        reads = Task(self.files.read, FORMAT), Task(self.files.read, HEAD)
        folders: dict[str, RefFolder] = {}
        for entry in self.files.walk("refs"):
            ref, _, name = f"refs/{entry.name}".rpartition("/")
            if is_ref_name(ref):
                folders.setdefault(ref, RefFolder()).note(name, entry)
            if len(folders) > MAX_REFS:
                raise RemoteDamaged(f"the remote holds more than the limit of {MAX_REFS:,} refs; delete some")
        format, head = (None if (data := read.result()) is None else to_text(data).strip() for read in reads)
        if format not in (None, "", BUNDLE_ENGINE):
            raise UnsupportedFormat(
                f"{self.name} is in the format '{printable((format or '')[:40])}'; use the tool that wrote it"
            )
        return Listing(folders, head if head and is_ref_name(head) else None, format is not None or bool(folders))

    def existing(self) -> Listing:
        if not (listing := self.look()).exists:
            raise no_remote(self.name)
        return listing

    def look_at(self, ref: str) -> RefFolder:
        folder = RefFolder()
        for entry in self.files.entries(ref):
            if entry.size is not None:
                folder.note(entry.name, entry)
        return folder

    def create(self, *, wants_encryption: bool) -> None:
        if wants_encryption:
            raise UnsupportedFormat(
                "the bundle engine cannot encrypt, and a key is set; drop ?engine=bundle, or the key"
            )
        self.files.prepare()
        self.files.write(FORMAT, BUNDLE_ENGINE.encode())

    def set_head(self, ref: str) -> None:
        self.files.write(HEAD, to_bytes(ref))

    def remove(self, ref: str, bundles: Iterable[Bundle]) -> None:
        for bundle in bundles:
            self.files.delete(bundle_name(ref, bundle.id))


def bundle_name(ref: str, id: str) -> str:
    return f"{ref}/{id}{_SUFFIX}"


def is_reserved(ref: str) -> bool:
    """Whether the ref's folder would take the place of another ref's file."""
    return any(
        part in (PROTECTED, ZIP_FILE) or (part.endswith(_SUFFIX) and is_object_id(part.removesuffix(_SUFFIX)))
        for part in ref.split("/")
    )
