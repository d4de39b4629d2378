"""A remote opened for reading: no clone, and no git."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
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
    """Made by `open_remote`. Every answer comes from one state of the remote, until `refresh`.

    Safe across threads. A revision is a ref, `HEAD` or an id, long or short, with any `~` and `^` after it.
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
        """A file's bytes, or a symbolic link's target. With `lfs=False`, an LFS file's pointer."""
        return b"".join(self.stream_blob(rev, path, lfs=lfs))

    def stream_blob(self, rev: str, path: Path, *, lfs: bool = True) -> Iterator[bytes]:
        """The same in pieces, for a large file. Its checksum is known to hold only after the last piece."""
        view = self._view
        return view.content(rev, _blob_at(view, rev, path), lfs)[1]

    def open(self, rev: str, path: Path, *, lfs: bool = True) -> BinaryIO:
        """A binary file that can seek. For text, wrap it in `io.TextIOWrapper`."""
        from .operations.files.seekable import SeekableStream

        view = self._view
        return io.BufferedReader(SeekableStream(*view.content(rev, _blob_at(view, rev, path), lfs)))

    def resolve(self, rev: str) -> str:
        """The full id, as `git rev-parse` gives it."""
        return self._view.read(rev, lambda _, id: id)

    def exists(self, rev: str, path: Path = "") -> bool:
        """Whether there is such a revision, with a file, a directory or a submodule at the path."""
        with suppress(RefNotFound, PathNotFound, PathIsSubmodule):
            return bool(self._view.read(rev, lambda reader, id: find_entry(reader, id, _parts(path))))
        return False

    def size(self, rev: str, path: Path, *, lfs: bool = True) -> int:
        """How many bytes `read_blob` would give."""
        view = self._view
        return view.size(rev, _blob_at(view, rev, path), lfs)

    def list_dir(self, rev: str, path: Path = "", *, recursive: bool = False, sizes: bool = False) -> list[TreeEntry]:
        """A directory's entries in git's order. As with `git ls-tree -r`, a recursive list has no directories."""

        def read(reader: ObjectReader, id: str) -> list[TreeEntry]:
            return [
                TreeEntry(path=to_text(b"/".join(parts)), mode=entry.mode, type=entry.type, id=entry.id)
                for parts, entry in list_tree(reader, id, _parts(path), recursive)
                if not (recursive and entry.type == "tree")
            ]

        view = self._view
        entries = view.read(rev, read)
        blobs = {entry.id for entry in entries if sizes and entry.type == "blob"}
        known = (
            view.read(rev, lambda reader, _: {id: view.size(rev, id, True) for id, _ in reader.entries(blobs)})
            if blobs
            else {}
        )
        return [replace(entry, size=known[entry.id]) if entry.id in known else entry for entry in entries]

    def close(self) -> None:
        """Free the cache."""
        self._session.records.cache.clear()
        self._session.store.close()


def _blob_at(view: View, rev: str, path: Path) -> str:
    parts = _parts(path)
    entry = view.read(rev, lambda reader, id: find_entry(reader, id, parts))
    refuse_submodule(entry, parts)
    if entry.type == "tree":
        raise PathIsDirectory(f"'{show_path(parts)}' is a directory; list it with `gitwal ls`")
    return entry.id


def _parts(path: Path) -> list[bytes]:
    return split_path(path if isinstance(path, bytes) else to_bytes(os.fspath(path)))
