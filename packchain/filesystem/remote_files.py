"""The files of a remote at one moment, as a checkout would show them."""

import os
from functools import lru_cache
from typing import Any, NamedTuple

from packchain.api.arguments import Address, local_errors
from packchain.api.reading import NO_READS, open_for_reading
from packchain.chains.read.object_reader import ObjectReader
from packchain.chains.state.session import Session
from packchain.errors import PathIsDirectory, PathNotFound
from packchain.formats.git_objects import TreeItem
from packchain.formats.state import State
from packchain.operations.files.links import ResolvedPath, follow_links, is_link, read_directory
from packchain.operations.files.read import Content, View
from packchain.operations.files.revisions import commit_time
from packchain.operations.files.trees import refuse_submodule, show_path, split_path
from packchain.stores.location import Location
from packchain.text import to_bytes, to_text

_CACHED_DIRECTORIES = 64
_CACHED_REVISIONS = 256


class FileInfo(NamedTuple):
    """What is at a path. For a symbolic link that was followed, the type, size and id are those of its target."""

    type: str
    """`file`, `directory`, or `link` for a link that a listing does not follow. A submodule is an empty directory."""
    size: int
    id: str
    is_link: bool


class RemoteFiles:
    """Reads any revision as the refs stood at one moment, following symbolic links and LFS pointers.

    A pickle holds those refs, the store's full address and the key file's full path. So it reads the same commits
    after a push, and in any working directory.
    """

    def __init__(self, session: Session, key_file: str | None, state: State | None = None) -> None:
        self._session = session
        self._key_file = key_file
        self._view = View(session, state)
        self._read_directory = lru_cache(_CACHED_DIRECTORIES)(read_directory)
        self.resolve = lru_cache(_CACHED_REVISIONS)(self._resolve)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._session.location, self._key_file, self._session.alias, self._view.state)

    @property
    def identity(self) -> tuple[object, ...]:
        """Values that are equal for two instances only if those read the same files."""
        state = self._view.state
        return str(self._session.location), state.remote, state.revision, state.swaps

    def refreshed(self) -> "RemoteFiles":
        """Return the files of the remote's newest state, over the same connection."""
        return RemoteFiles(self._session, self._key_file)

    def _resolve(self, revision: str) -> str:
        return self._view.read(revision, lambda _, id: id)

    def commit_time(self, revision: str) -> int:
        return self._view.read(revision, commit_time)

    def check_exists(self, revision: str, path: str) -> None:
        """Raise `PathNotFound` unless the path leads to a file or a directory."""
        self._find(revision, path)

    def info(self, revision: str, path: str) -> FileInfo:
        entry, was_link = self._find(revision, path)
        if entry.type != "blob":
            return FileInfo("directory", 0, entry.id, was_link)
        return FileInfo("file", self._view.size(revision, entry.id, follow_lfs=True), entry.id, was_link)

    def names(self, revision: str, path: str) -> list[str]:
        """The paths of a directory's entries, in git's order. A file lists itself."""
        return list(self._entries(revision, path))

    def infos(self, revision: str, path: str) -> dict[str, FileInfo]:
        """Like `names`, with what is at each path."""
        entries = self._entries(revision, path)
        if path in entries:
            return {path: self.info(revision, path)}
        blobs = {entry.id for entry in entries.values() if entry.type == "blob"}
        sizes = self._view.sizes(revision, blobs)
        infos = {}
        for name, entry in entries.items():
            if is_link(entry):
                infos[name] = self._listed_link(revision, name, entry)
            elif entry.type == "blob":
                infos[name] = FileInfo("file", sizes[entry.id], entry.id, is_link=False)
            else:
                infos[name] = FileInfo("directory", 0, entry.id, is_link=False)
        return infos

    def content(self, revision: str, path: str) -> Content:
        entry = self._find(revision, path).entry
        parts = split_path(to_bytes(path))
        refuse_submodule(entry, parts)
        if entry.type == "tree":
            raise PathIsDirectory(f"'{show_path(parts)}' is a directory; list it with `ls`")
        return self._view.content(revision, entry.id, follow_lfs=True)

    def _find(self, revision: str, path: str) -> ResolvedPath:
        parts = split_path(to_bytes(path))
        return self._view.read(revision, lambda reader, id: follow_links(reader, id, parts, self._read_directory))

    def _entries(self, revision: str, path: str) -> dict[str, TreeItem]:
        top = self._find(revision, path).entry
        if top.type == "blob":
            return {path: top}
        if top.type == "commit":
            return {}
        parts = split_path(to_bytes(path))

        def read(reader: ObjectReader, _: str) -> dict[str, TreeItem]:
            entries = self._read_directory(reader, top.id)
            return {to_text(b"/".join([*parts, name])): entry for name, entry in entries.items()}

        return self._view.read(revision, read)

    def _listed_link(self, revision: str, path: str, link: TreeItem) -> FileInfo:
        """A link to a file is listed as that file. One to a directory is not followed, or a walk might never end."""
        try:
            target = self.info(revision, path)
        except PathNotFound:
            target = None
        if target and target.type == "file":
            return target
        return FileInfo("link", 0, link.id, is_link=True)


def open_remote_files(remote: Address | Location, key_file: Address | None, state: State | None = None) -> RemoteFiles:
    """Connect to a remote. Revisions resolve against `state`, or by default against the newest one."""
    with local_errors():
        engine = open_for_reading(remote, key_file)
        try:
            session = engine.packchain_session(NO_READS)
            # A clone's config may name the key file, and a worker that loads a pickle is not in that clone.
            found_key_file = session.store.keys.key_file if session.store.encrypted else None
            return RemoteFiles(session, os.path.abspath(found_key_file) if found_key_file else None, state)
        except BaseException:
            engine.close()
            raise


def _unpickle(location: Location, key_file: str | None, alias: str, state: State) -> RemoteFiles:
    files = open_remote_files(location, key_file, state)
    files._session.alias = alias
    return files
