"""A remote as a read-only fsspec file system, which that package finds through an entry point."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NoReturn

from fsspec import AbstractFileSystem

from .api.files import open_remote
from .api.sessions import Address
from .errors import PathIsDirectory, PathIsFile, PathIsSubmodule, PathNotFound, RefNotFound

_SCHEME = "gitwal://"


class GitwalFileSystem(AbstractFileSystem):  # type: ignore[misc]
    """The files of one revision, as it was when this was made. A URL is `gitwal://[REV:]PATH`."""

    protocol = "gitwal"
    cachable = False  # Or else a long-lived program would never see a push.

    def __init__(
        self, remote: Address = "origin", rev: str = "HEAD", key_file: Address | None = None, **options: Any
    ) -> None:
        super().__init__(**options)
        self._remote = open_remote(remote, key_file=key_file)
        self._rev = rev
        self._strip_protocol = self._strip_own_revision  # type: ignore[method-assign]

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        return list(map(cls._strip_protocol, path)) if isinstance(path, list) else _split(os.fspath(path))[1]

    @staticmethod
    def _get_kwargs_from_urls(path: str) -> dict[str, str]:
        return {"rev": rev} if (rev := _split(path)[0]) else {}

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        rev, name = self._place(path)
        with _as_os_errors(path):
            try:
                entries = self._remote.list_dir(rev, name, sizes=detail)
                found = [_info(entry.path, (entry.size or 0) if entry.type == "blob" else None) for entry in entries]
            except (PathIsFile, PathIsSubmodule):
                found = [] if self.isdir(path) else [self.info(path)]
        return found if detail else [item["name"] for item in found]

    def info(self, path: str, **_: Any) -> dict[str, object]:
        rev, name = self._place(path)
        with _as_os_errors(path):
            if not self._remote.exists(rev, name):
                raise PathNotFound("there is no such revision or path")
            try:
                return _info(name, self._remote.size(rev, name))
            except (PathIsDirectory, PathIsSubmodule):
                return _info(name, None)

    def _open(self, path: str, mode: str = "rb", **_: Any) -> BinaryIO:
        if mode != "rb":
            self._refuse()
        with _as_os_errors(path):
            return self._remote.open(*self._place(path))

    def cat_file(self, path: str, start: int | None = None, end: int | None = None, **_: Any) -> bytes:
        with self._open(path) as file:
            first, last, _step = slice(start, end).indices(file.seek(0, os.SEEK_END))
            file.seek(first)
            return file.read(max(last - first, 0))

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise OSError(errno.EROFS, "a gitwal file system is read-only; change files with git")

    mkdir = makedirs = rmdir = rm = rm_file = cp_file = _refuse

    def _strip_own_revision(self, path: Any) -> Any:
        """Fsspec drops the start of a URL everywhere, which must not turn one revision into another."""
        for rev, _ in map(self._place, path if isinstance(path, list) else [path]):
            with _as_os_errors(rev):
                if rev != self._rev and self._remote.resolve(rev) != self._remote.resolve(self._rev):
                    raise ValueError(f"this file system is at {self._rev}; make another for {rev}")
        return type(self)._strip_protocol(path)

    def _place(self, path: str) -> tuple[str, str]:
        rev, name = _split(os.fspath(path))
        return rev or self._rev, name


def _split(path: str) -> tuple[str, str]:
    """Only a URL can name a revision, so a plain path may hold a colon."""
    rev, colon, name = path.removeprefix(_SCHEME).partition(":")
    return (rev, name.strip("/")) if colon and path.startswith(_SCHEME) else ("", path.removeprefix(_SCHEME).strip("/"))


def _info(name: str, size: int | None) -> dict[str, object]:
    return {"name": name, "size": size or 0, "type": "directory" if size is None else "file"}


@contextmanager
def _as_os_errors(path: str) -> Iterator[None]:
    try:
        yield
    except (PathNotFound, RefNotFound) as error:
        raise FileNotFoundError(errno.ENOENT, str(error), path) from error
    except (PathIsDirectory, PathIsSubmodule) as error:
        raise IsADirectoryError(errno.EISDIR, str(error), path) from error
