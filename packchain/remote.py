"""A remote opened for reading: no clone, and no git."""

import os
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Self

from .chains.read.object_reader import ObjectReader
from .chains.state.session import Session
from .errors import PathIsDirectory
from .operations.files.read import View
from .operations.files.trees import find_entry, list_tree, refuse_submodule, show_path, split_path
from .reports import TreeEntry
from .text import to_bytes, to_text

Path = str | bytes | os.PathLike[str]


class Remote:
    """Made by `open_remote`. Every answer comes from one state of the remote, until `refresh`.

    Safe across threads. A revision is a branch, a tag, `HEAD`, a full ref name or a full commit id.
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
        view, parts = self._view, _parts(path)
        entry = view.read(rev, lambda reader, id: find_entry(reader, id, parts))
        refuse_submodule(entry, parts)
        if entry.type == "tree":
            raise PathIsDirectory(f"'{show_path(parts)}' is a directory; list it with `gitwal ls`")
        return view.content(rev, entry.id, lfs)[1]

    def list_dir(self, rev: str, path: Path = "", *, recursive: bool = False) -> list[TreeEntry]:
        """A directory's entries in git's order. As with `git ls-tree -r`, a recursive list has no directories."""

        def read(reader: ObjectReader, id: str) -> list[TreeEntry]:
            return [
                TreeEntry(path=to_text(b"/".join(parts)), mode=entry.mode, type=entry.type, id=entry.id)
                for parts, entry in list_tree(reader, id, _parts(path), recursive)
                if not (recursive and entry.type == "tree")
            ]

        return self._view.read(rev, read)

    def close(self) -> None:
        """Free the cache."""
        self._session.records.cache.clear()
        self._session.store.close()


def _parts(path: Path) -> list[bytes]:
    return split_path(path if isinstance(path, bytes) else to_bytes(os.fspath(path)))
