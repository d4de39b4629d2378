"""One revision's files as a zip or tar archive."""

import gzip
import io
import re
import stat
import tarfile
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO, NamedTuple

from packchain.chains.read.object_reader import STREAMED_BYTES, ObjectReader
from packchain.chains.read.unpack import counted
from packchain.chains.state.session import Session
from packchain.errors import InvalidInput, Refused
from packchain.formats.git_objects import TreeItem
from packchain.reports import Export
from packchain.tasks import batched
from packchain.text import to_bytes, to_text

from .links import MAX_LINK_BYTES, is_link
from .output import export
from .read import View
from .revisions import commit_time
from .trees import list_tree, show_path, split_path

_FILES_AT_ONCE = 512
_EARLIEST_ZIP_TIME = 315532800  # 1980.
_LONGEST_ZIP_NAME = 0xFFFF
# Names that would be unpacked outside their folder, or into `.git`. Windows also splits a path at a backslash,
# drops dots and spaces from the end of a name, and knows `.git` as `git~1`.
_UNSAFE_NAME = re.compile(
    r"""
      /                                       # a slash anywhere
    | \A\\                                    # a leading backslash
    | \A\.\Z                                  # a lone dot
    | (?:\A|\\)                               # or a whole component that is
      (?: \.\.[ ]*                            #   two dots
        | (?:\.git|git~1)[. ]*(?::[^\\]*)?    #   or .git, perhaps with an NTFS stream
      )
      (?:\\|\Z)
    """,
    re.VERBOSE,
)
_IGNORED_BY_MACOS = re.compile("[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]")

# The entries to archive, by their paths in the archive.
Listing = dict[bytes, TreeItem]


class _Member(NamedTuple):
    """A file, a symbolic link or a directory in an archive."""

    path: str
    mode: int
    size: int = 0
    pieces: Iterable[bytes] = ()


# Writes members to a file, all with one modification time.
Writer = Callable[[IO[bytes], Iterable[_Member], int], None]


def archive(session: Session, tree_ish: str, output: str, format: str | None, follow_lfs: bool) -> Export:
    """Write the files of `REV` or `REV:DIR` to `output`. As in git, their paths start below DIR.

    Every member gets the commit's time. For `REV:DIR` git takes the clock's, and so gives other bytes each time.
    """
    revision, _, directory = tree_ish.partition(":")
    if tree_ish.startswith(":"):
        revision = "HEAD"
    top = split_path(to_bytes(directory))
    write = _choose_writer(output, format)
    view = View(session)
    listing = view.read(revision, partial(_safe_listing, top))
    modified = view.read(revision, commit_time)
    members = _members(session, view, revision, listing, follow_lfs)
    return export(session.settings, output, lambda file: write(file, members, modified))


def _choose_writer(output: str, format: str | None) -> Writer:
    name = f".{format}" if format else output.partition("?")[0].lower()
    for suffix, writer in _WRITERS.items():
        if name.endswith(suffix):
            return writer
    raise InvalidInput("the archive's format is unknown; end its name with .zip, .tar or .tar.gz, or use --format")


def _safe_listing(top: list[bytes], reader: ObjectReader, id: str) -> Listing:
    """List all that is beneath the directory `top`, and refuse a tree that is not safe to unpack.

    Unpacking must not write outside its folder, into a `.git`, or through a link of the same name.
    """
    listing: Listing = {}
    for parts, entry in list_tree(reader, id, top, recursive=True):
        path = b"/".join(parts[len(top) :])
        if path in listing or _is_unsafe(entry.name):
            raise Refused(f"the path '{show_path(parts)}' is not safe to unpack; remove it in a new commit")
        listing[path] = entry
    return listing


def _is_unsafe(name: bytes) -> bool:
    normalized = _IGNORED_BY_MACOS.sub("", to_text(name.lower()))
    return _UNSAFE_NAME.search(normalized) is not None


def _members(session: Session, view: View, revision: str, listing: Listing, follow_lfs: bool) -> Iterator[_Member]:
    """Yield the archive's members. Each one's pieces must be read before the next is asked for."""
    progress = session.count("Archiving", len(listing), "objects")
    for batch in batched(listing.items(), _FILES_AT_ONCE):
        blobs = {entry.id for _, entry in batch if entry.type == "blob"}
        view.read(revision, partial(_prefetch, blobs))
        for raw_path, entry in batch:
            path = to_text(raw_path)
            if entry.type != "blob":  # As in git, a submodule is an empty directory.
                yield _Member(path + "/", stat.S_IFDIR | 0o755)
            elif is_link(entry):
                size, pieces = view.content(revision, entry.id, follow_lfs=False)
                if size > MAX_LINK_BYTES:
                    raise Refused(
                        f"the link '{show_path([raw_path])}' is too long for any system; remove it in a new commit"
                    )
                yield _Member(path, stat.S_IFLNK | 0o777, size, pieces)
            else:
                permissions = 0o755 if entry.mode & stat.S_IXUSR else 0o644
                size, pieces = view.content(revision, entry.id, follow_lfs)
                # Only a large file shows progress of its own: a total of 0 reports nothing.
                file_progress = session.count("Downloading", size if size > STREAMED_BYTES else 0)
                yield _Member(path, stat.S_IFREG | permissions, size, counted(pieces, file_progress))
                file_progress.finish()
            progress.add(1)
    progress.finish()


def _prefetch(blobs: set[str], reader: ObjectReader, _: str) -> None:
    """Download the blobs' chunks into the cache in parallel; the files are then read one by one."""
    for _entry in reader.entries(blobs):
        pass


def _write_tar(file: IO[bytes], members: Iterable[_Member], modified: int) -> None:
    with tarfile.open(fileobj=file, mode="w|", encoding="utf-8") as tar:
        for member in members:
            info = tarfile.TarInfo(member.path)
            info.mode = stat.S_IMODE(member.mode)
            info.mtime = modified
            if stat.S_ISREG(member.mode):
                info.size = member.size
                content = io.BufferedReader(_PieceReader(member.pieces))
                tar.addfile(info, content)
                content.read()  # The checksum is verified only when the stream is read to its end.
            else:
                info.type = tarfile.SYMTYPE if stat.S_ISLNK(member.mode) else tarfile.DIRTYPE
                info.linkname = to_text(b"".join(member.pieces))
                tar.addfile(info)


def _write_tar_gz(file: IO[bytes], members: Iterable[_Member], modified: int) -> None:
    # No name and no time in the header, so that one revision always gives the same bytes.
    with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as compressed:
        _write_tar(compressed, members, modified)  # type: ignore[arg-type]


def _write_zip(file: IO[bytes], members: Iterable[_Member], modified: int) -> None:
    date_time = time.gmtime(max(modified, _EARLIEST_ZIP_TIME))[:6]
    with zipfile.ZipFile(file, "w") as zip:
        for member in members:
            name = to_bytes(member.path)
            is_utf8 = name == member.path.encode(errors="ignore")
            if not is_utf8 or len(name) > _LONGEST_ZIP_NAME:
                raise Refused(
                    f"zip cannot hold the name '{show_path([name])}', which is not UTF-8 or too long; use tar"
                )
            info = zipfile.ZipInfo(member.path, date_time)
            info.external_attr = member.mode << 16
            info.file_size = member.size
            info.compress_type = zipfile.ZIP_DEFLATED if stat.S_ISREG(member.mode) else zipfile.ZIP_STORED
            with zip.open(info, "w") as sink:
                sink.writelines(member.pieces)


class _PieceReader(io.RawIOBase):
    """A stream of pieces as a file, which is what `tarfile` reads from."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces = (piece for piece in pieces if piece)  # An empty read would mean the end of the file.
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        if not self._rest:
            self._rest = memoryview(next(self._pieces, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count] = self._rest[:count]
        self._rest = self._rest[count:]
        return count


_WRITERS: dict[str, Writer] = {
    ".zip": _write_zip,
    ".tar": _write_tar,
    ".tar.gz": _write_tar_gz,
    ".tgz": _write_tar_gz,
}
