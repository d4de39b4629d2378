"""The library's `Remote`, which reads files without a clone and without git."""

import io
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import BinaryIO, Self

from .chains.read.object_reader import ObjectReader
from .chains.state.session import Session
from .errors import PathIsDirectory, PathIsSubmodule, PathNotFound, RefNotFound
from .operations.files.read import View
from .operations.files.trees import find_entry, list_tree, refuse_submodule, show_path, split_path
from .reports import TreeEntry
from .text import to_bytes, to_text

Path = str | bytes | os.PathLike[str]


class Remote:
    """A remote that `open_remote` has opened for reading. It is safe across threads.

    Every answer comes from one state of the remote, until `refresh`. A revision is a ref, `HEAD` or an id, long or
    short, with any `~` and `^` after it.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._view = View(session)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def refs(self) -> Mapping[str, str]:
        """Each ref's full name and object id."""
        return MappingProxyType({name: ref.id for name, ref in self._view.state.refs.items()})

    @property
    def head(self) -> str | None:
        """The full name of the default branch."""
        return self._view.state.policy.head

    def refresh(self) -> None:
        """Move on to the remote's newest state. What is cached stays cached."""
        self._view = View(self._session)

    def read_blob(self, rev: str, path: Path, *, lfs: bool = True) -> bytes:
        """Return a file's bytes, or a symbolic link's target. With `lfs=False`, an LFS file gives its pointer."""
        return b"".join(self.stream_blob(rev, path, lfs=lfs))

    def stream_blob(self, rev: str, path: Path, *, lfs: bool = True) -> Iterator[bytes]:
        """Like `read_blob`, but in pieces, for a large file. Its checksum is verified only after the last piece."""
        view = self._view
        return view.content(rev, _blob_at(view, rev, path), lfs).pieces

    def open(self, rev: str, path: Path, *, lfs: bool = True) -> BinaryIO:
        """Open a file as a binary stream that can seek. For text, wrap it in `io.TextIOWrapper`."""
        from .operations.files.seekable import SeekableStream

        view = self._view
        content = view.content(rev, _blob_at(view, rev, path), lfs)
        return io.BufferedReader(SeekableStream(content.size, content.pieces))

    def resolve(self, rev: str) -> str:
        """Return a revision's full id, as `git rev-parse` does."""
        return self._view.read(rev, lambda _, id: id)

    def exists(self, rev: str, path: Path = "") -> bool:
        """Whether there is such a revision, with a file, a directory or a submodule at the path."""
        try:
            self._view.read(rev, lambda reader, id: find_entry(reader, id, _parts(path)))
        except (RefNotFound, PathNotFound, PathIsSubmodule):
            return False
        return True

    def size(self, rev: str, path: Path, *, lfs: bool = True) -> int:
        """Return how many bytes `read_blob` would give."""
        view = self._view
        return view.size(rev, _blob_at(view, rev, path), lfs)

    def list_dir(self, rev: str, path: Path = "", *, recursive: bool = False, sizes: bool = False) -> list[TreeEntry]:
        """List a directory in git's order. As with `git ls-tree -r`, a recursive list has no directories."""

        def read(reader: ObjectReader, id: str) -> list[TreeEntry]:
            return [
                TreeEntry(path=to_text(b"/".join(parts)), mode=entry.mode, type=entry.type, id=entry.id)
                for parts, entry in list_tree(reader, id, _parts(path), recursive)
                if not (recursive and entry.type == "tree")
            ]

        view = self._view
        entries = view.read(rev, read)
        if not sizes:
            return entries
        blob_sizes = view.sizes(rev, {entry.id for entry in entries if entry.type == "blob"})
        return [replace(entry, size=blob_sizes.get(entry.id)) for entry in entries]

    def close(self) -> None:
        """Free the cache and close the connections to the store."""
        self._session.records.cache.clear()
        self._session.store.close()


def _blob_at(view: View, rev: str, path: Path) -> str:
    """Return the id of the file at a path. Raises if the path is a directory or a submodule."""
    parts = _parts(path)
    entry = view.read(rev, lambda reader, id: find_entry(reader, id, parts))
    refuse_submodule(entry, parts)
    if entry.type == "tree":
        raise PathIsDirectory(f"'{show_path(parts)}' is a directory; list it with `gitwal ls`")
    return entry.id


def _parts(path: Path) -> list[bytes]:
    return split_path(path if isinstance(path, bytes) else to_bytes(os.fspath(path)))
