"""The file system's class, and its open files."""

import errno
import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any, NoReturn

from fsspec import AbstractFileSystem
from fsspec.utils import tokenize

from packchain.api.arguments import Address
from packchain.errors import PathIsDirectory, PathIsSubmodule, PathNotFound, RefNotFound, warn
from packchain.operations.files.read import Content
from packchain.operations.files.seekable import SeekableStream
from packchain.stores.backends.private_api import require_private
from packchain.text import printable

from .caches import key_calling_caches_by_content
from .follower import Follower, mark_followers_outdated
from .options import REVISION_OPTIONS, chosen_revision, refuse_revision_options, warn_of_unknown_options
from .remote_files import FileInfo, RemoteFiles, open_remote_files
from .urls import PROTOCOL, is_url, make_url, split_url, strip_url

_OVERRIDDEN_HOOKS = ("_strip_protocol", "_get_kwargs_from_urls", "_fs_token", "_open")


class GitwalFileSystem(AbstractFileSystem):  # type: ignore[misc]
    """A remote's files, read-only, as they were when this was made. A URL is `gitwal://[REV:]PATH`.

    A plain path is in the file system's *own revision*: that of the option `rev`, or else that of the URL for which
    fsspec made it, or else `HEAD`. A file of any other revision is named by its whole URL, in results too.
    """

    protocol = PROTOCOL
    cachable = False  # Or else a long-lived program would never see a push.

    def __init__(
        self,
        remote: Address | RemoteFiles = "origin",
        rev: str | None = None,
        key_file: Address | None = None,
        *,
        url_rev: str | None = None,
        url_cwd: str | None = None,
        **options: Any,
    ) -> None:
        """Open the remote. The `url_` options come from `_get_kwargs_from_urls`, and `RemoteFiles` from a pickle."""
        require_private(AbstractFileSystem, *_OVERRIDDEN_HOOKS, library="fsspec")
        super().__init__(**options)
        warn_of_unknown_options(options)
        self._rev_option = chosen_revision({"rev": rev, **options})
        self._revision = self._rev_option or url_rev or "HEAD"

        self._source: RemoteFiles | Follower
        if isinstance(remote, RemoteFiles):
            self._source = remote
        elif key_calling_caches_by_content(self):
            self._source = Follower(open_remote_files(remote, key_file))
        else:
            self._source = open_remote_files(remote, key_file)

        if url_rev:
            self._check_allowed(url_rev)
        # Fsspec calls this hook on the class while it parses a URL, and on the instance from then on.
        self._strip_protocol = self._normalize  # type: ignore[method-assign]

    # URLs and revisions.

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        """Return the path of a URL that fsspec is parsing, or of each in a list."""
        if isinstance(path, list):
            return [strip_url(item) for item in path]
        return strip_url(path)

    @staticmethod
    def _get_kwargs_from_urls(path: str) -> dict[str, str]:
        """Return the options that a URL implies. Fsspec calls this for each URL that it is about to open."""
        mark_followers_outdated()
        options = {}
        revision, _ = split_url(path)
        if revision:
            options["url_rev"] = revision
        # Nothing reads this option. It keeps fsspec from reusing a cache that was made in another directory, where
        # `origin` or a relative path stood for another remote.
        with suppress(FileNotFoundError):
            options["url_cwd"] = os.getcwd()
        return options

    def unstrip_protocol(self, name: str) -> str:
        """Return the URL of a path, with its revision unless that is `HEAD`."""
        if is_url(name):
            return name
        path = name.strip("/")
        if self._revision == "HEAD" and ":" not in path:
            return make_url(None, path)
        return make_url(self._revision, path)

    def _normalize(self, path: Any) -> Any:
        """Spell a path as listings do. Fsspec's generic methods, and its caches, do this first with every path."""
        if isinstance(path, list):
            return [self._normalize(item) for item in path]
        key_calling_caches_by_content(self)
        revision, name = self._split(path)
        self._check_allowed(revision)
        return self._name_of(revision, name)

    def _split(self, path: str) -> tuple[str, str]:
        """Return the revision and the path in it."""
        revision, name = split_url(path)
        if revision is None:
            return self._revision, name
        if revision == "":
            # `strip_url` writes this for a URL of a list that names no revision. It must not inherit the first URL's.
            return self._rev_option or "HEAD", name
        return revision, name

    def _name_of(self, revision: str, path: str) -> str:
        """Return the plain path if that stands for the same file, and else the URL."""
        if revision == self._revision:
            return path
        # Behind a cache the refs move, so two names for one commit may part at any time.
        if not isinstance(self._source, Follower) and self._is_own(revision):
            return path
        return make_url(revision, path)

    def _is_own(self, revision: str) -> bool:
        """Whether a revision is now the same commit or tag as the file system's own."""
        if revision == self._revision:
            return True
        files = self._files
        with _as_os_errors(revision):
            id = files.resolve(revision)
        try:
            return id == files.resolve(self._revision)
        except RefNotFound:
            return False

    def _check_allowed(self, revision: str) -> None:
        """Refuse a URL's revision if it contradicts the option `rev`."""
        if self._rev_option and not self._is_own(revision):
            raise ValueError(
                f"this file system is at {printable(self._revision)}; make another for {printable(revision)}"
            )

    @property
    def _files(self) -> RemoteFiles:
        return self._source.files() if isinstance(self._source, Follower) else self._source

    def _expect_push(self) -> None:
        """Read the remote's state again on the next use, if this file system belongs to a cache."""
        if isinstance(self._source, Follower):
            self._source.mark_outdated()

    # Reading.

    def ls(self, path: str, detail: bool = True, **options: Any) -> list[Any]:
        """List a directory. A link to a file appears as that file; any other has the type `link`."""
        refuse_revision_options(options)
        revision, directory = self._split(path)
        with _as_os_errors(path):
            if not detail:
                return [self._name_of(revision, name) for name in self._files.names(revision, directory)]
            infos = self._files.infos(revision, directory)
        return [_as_dict(self._name_of(revision, name), info) for name, info in infos.items()]

    def info(self, path: str, **options: Any) -> dict[str, Any]:
        """Return `name`, `type`, `size`, `islink`, and as `id` the git id of the blob or tree."""
        refuse_revision_options(options)
        revision, name = self._split(path)
        with _as_os_errors(path):
            return _as_dict(self._name_of(revision, name), self._files.info(revision, name))

    def ukey(self, path: str) -> str:
        """Return the git id, which changes exactly when the content does."""
        return str(self.info(path)["id"])

    def modified(self, path: str) -> datetime:
        """Return the time of the revision's commit. Git keeps no time for a file."""
        self.info(path)  # Raises if there is no such file.
        revision, _ = self._split(path)
        return datetime.fromtimestamp(self._files.commit_time(revision), UTC)

    def _open(self, path: str, mode: str = "rb", **options: Any) -> "GitwalFile":
        if mode != "rb":
            self._refuse_write()
        refuse_revision_options(options)
        with _as_os_errors(path):
            return GitwalFile(self, path, self._files.content(*self._split(path)))

    def cat_file(self, path: str, start: int | None = None, end: int | None = None, **options: Any) -> bytes:
        with self._open(path, **options) as file:
            first, last, _step = slice(start, end).indices(file.size)
            file.seek(first)
            return file.read(max(last - first, 0))

    def get_file(self, rpath: str, lpath: Any = None, *arguments: Any, **options: Any) -> None:
        super().get_file(rpath, lpath, *arguments, **options)
        for mapper in key_calling_caches_by_content(self):
            mapper.verify_download(rpath, lpath)

    def expand_path(self, path: Any, recursive: bool = False, *arguments: Any, **options: Any) -> list[str]:
        """Expand globs and directories. A link that cannot be followed is left out, so that the rest can be copied."""
        paths: list[str] = super().expand_path(path, recursive, *arguments, **options)
        if not recursive:
            return paths
        readable = []
        for name in paths:
            try:
                self._files.check_exists(*self._split(name))
            except PathNotFound as problem:
                warn(f"a link is left out: {problem}")
            else:
                readable.append(name)
        if not readable:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        return readable

    def _refuse_write(self, *_: Any, **__: Any) -> NoReturn:
        raise OSError(errno.EROFS, "a gitwal file system is read-only; change files with git")

    mkdir = makedirs = rmdir = rm = rm_file = cp_file = _refuse_write

    # Identity. Fsspec derives all this from the options, which stay the same when a push moves a branch.

    @property
    def _fs_token(self) -> str:
        """The hash behind `==`, and behind the names of dask's tasks."""
        return str(tokenize(self._files.identity, self._revision))

    def __reduce__(self) -> tuple[Any, ...]:
        revisions = {"rev": self._rev_option, "url_rev": self._revision}
        return _unpickle, (type(self), self._files, revisions, self.storage_args, self.storage_options)

    def to_dict(self, **options: Any) -> dict[str, Any]:
        """Return what `to_json` writes, with the id of the commit in place of the revision's name."""
        document: dict[str, Any] = super().to_dict(**options)
        document.update(zip(("remote", "rev", "key_file"), document["args"], strict=False))
        document["args"] = []
        for name in (*REVISION_OPTIONS, "url_rev", "url_cwd"):
            document.pop(name, None)
        with _as_os_errors(self._revision):
            document["rev"] = self._files.resolve(self._revision)
        return document


class GitwalFile(io.BufferedReader):
    """An open file, with the attributes that fsspec's own have. A pickle keeps the commit and the position."""

    def __init__(self, fs: GitwalFileSystem, path: str, content: Content) -> None:
        super().__init__(SeekableStream(content.size, content.pieces))
        self.fs = fs
        self.path = path
        self.size = content.size

    def __reduce_ex__(self, _protocol: object) -> tuple[Any, ...]:
        return _reopen, (self.fs, self.path, self.tell())


def _reopen(fs: GitwalFileSystem, path: str, position: int) -> GitwalFile:
    file = fs._open(path)
    file.seek(position)
    return file


def _unpickle(
    cls: type[GitwalFileSystem],
    files: RemoteFiles,
    revisions: Mapping[str, Any],
    storage_args: tuple[Any, ...],
    storage_options: dict[str, Any],
) -> GitwalFileSystem:
    fs = cls(remote=files, **revisions)
    fs.storage_args = storage_args
    fs.storage_options = storage_options
    return fs


def _as_dict(name: str, info: FileInfo) -> dict[str, Any]:
    return {"name": name, "size": info.size, "type": info.type, "id": info.id, "islink": info.is_link}


@contextmanager
def _as_os_errors(path: str) -> Iterator[None]:
    """Raise the exceptions that fsspec's callers expect for a missing file and for a directory."""
    try:
        yield
    except (PathNotFound, RefNotFound) as error:
        raise FileNotFoundError(errno.ENOENT, str(error), path) from error
    except (PathIsDirectory, PathIsSubmodule) as error:
        raise IsADirectoryError(errno.EISDIR, str(error), path) from error
