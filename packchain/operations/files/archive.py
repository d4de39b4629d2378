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

from .output import export
from .read import View
from .trees import list_tree, show_path

_FILES_AT_ONCE = 512
_LONGEST_LINK = 4096
_ZIP_YEARS = (315532800, 4354819198)  # 1980 to 2107.
_LONGEST_ZIP_NAME = 0xFFFF
# Windows parts a path at `\`, drops dots and spaces from the end of a name, and knows `.git` as `git~1` too.
_is_unsafe = re.compile(r"/|\A\\|\A\.\Z|(?:\A|\\)(?:\.\. *|(?:\.git|git~1)[. ]*(?::[^\\]*)?)(?:\\|\Z)").search
_IGNORED_BY_MACOS = re.compile("[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]")

Listing = dict[bytes, TreeItem]


class _Member(NamedTuple):
    path: str
    mode: int
    size: int = 0
    pieces: Iterable[bytes] = ()


Writer = Callable[[IO[bytes], Iterable[_Member], int], None]


def archive(session: Session, revision: str, output: str, format: str | None, follow_lfs: bool) -> Export:
    name = "." + format if format else output.partition("?")[0].lower()
    write = next((writer for suffix, writer in _WRITERS.items() if name.endswith(suffix)), None)
    if write is None:
        raise InvalidInput("the archive's format is unknown; end its name with .zip, .tar or .tar.gz, or use --format")
    view = View(session)
    listing = view.read(revision, _safe_listing)
    modified = view.read(revision, _commit_time)
    return export(
        session.settings,
        output,
        lambda file: write(file, _members(session, view, revision, listing, follow_lfs), modified),
    )


def _commit_time(reader: ObjectReader, id: str) -> int:
    _, id, type = reader.peel(id)
    return min(max(reader.commit(id).time if type == "commit" else 0, 0), _ZIP_YEARS[1])


def _safe_listing(reader: ObjectReader, id: str) -> Listing:
    """Unpacking must not write outside its folder, into a `.git`, or through a link of the same name."""
    listing: Listing = {}
    for parts, entry in list_tree(reader, id, [], recursive=True):
        path = b"/".join(parts)
        if path in listing or _is_unsafe(_IGNORED_BY_MACOS.sub("", to_text(entry.name.lower()))):
            raise Refused(f"the path '{show_path(parts)}' is not safe to unpack; remove it in a new commit")
        listing[path] = entry
    return listing


def _members(session: Session, view: View, revision: str, listing: Listing, follow_lfs: bool) -> Iterator[_Member]:
    progress = session.count("Archiving", len(listing), "objects")
    for batch in batched(listing.items(), _FILES_AT_ONCE):
        view.read(revision, partial(_download, {entry.id for _, entry in batch if entry.type == "blob"}))
        for raw_path, entry in batch:
            path = to_text(raw_path)
            if entry.type != "blob":  # As in git, a submodule is an empty directory.
                yield _Member(path + "/", stat.S_IFDIR | 0o755)
            elif stat.S_ISLNK(entry.mode):
                size, pieces = view.content(revision, entry.id, follow_lfs=False)
                if size > _LONGEST_LINK:
                    raise Refused(
                        f"the link '{show_path([raw_path])}' is too long for any system; remove it in a new commit"
                    )
                yield _Member(path, stat.S_IFLNK | 0o777, size, pieces)
            else:
                mode = stat.S_IFREG | (0o755 if entry.mode & stat.S_IXUSR else 0o644)
                size, pieces = view.content(revision, entry.id, follow_lfs)
                own = session.count("Downloading", size * (size > STREAMED_BYTES))
                yield _Member(path, mode, size, counted(pieces, own))
                own.finish()
            progress.add(1)
    progress.finish()


def _download(blobs: set[str], reader: ObjectReader, _: str) -> None:
    """Fill the cache in parallel; the files are then read one by one."""
    for _entry in reader.entries(blobs):
        pass


def _write_tar(file: IO[bytes], members: Iterable[_Member], modified: int) -> None:
    with tarfile.open(fileobj=file, mode="w|", encoding="utf-8") as tar:
        for member in members:
            info = tarfile.TarInfo(member.path)
            info.mode, info.mtime = stat.S_IMODE(member.mode), modified
            if stat.S_ISREG(member.mode):
                info.size = member.size
                content = io.BufferedReader(_PieceReader(member.pieces))
                tar.addfile(info, content)
                content.read()  # To the end, where the checksum is checked.
                continue
            info.type = tarfile.SYMTYPE if stat.S_ISLNK(member.mode) else tarfile.DIRTYPE
            info.linkname = to_text(b"".join(member.pieces))
            tar.addfile(info)


def _write_tar_gz(file: IO[bytes], members: Iterable[_Member], modified: int) -> None:
    # No name and no time in the header, so that one revision always gives the same bytes.
    with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as compressed:
        _write_tar(compressed, members, modified)  # type: ignore[arg-type]


def _write_zip(file: IO[bytes], members: Iterable[_Member], modified: int) -> None:
    with zipfile.ZipFile(file, "w") as zip:
        for member in members:
            name = to_bytes(member.path)
            if name != member.path.encode(errors="ignore") or len(name) > _LONGEST_ZIP_NAME:
                raise Refused(
                    f"zip cannot hold the name '{show_path([name])}', which is not UTF-8 or too long; use tar"
                )
            info = zipfile.ZipInfo(member.path, time.gmtime(max(modified, _ZIP_YEARS[0]))[:6])
            info.external_attr, info.file_size = member.mode << 16, member.size
            info.compress_type = zipfile.ZIP_DEFLATED if stat.S_ISREG(member.mode) else zipfile.ZIP_STORED
            with zip.open(info, "w") as sink:
                sink.writelines(member.pieces)


class _PieceReader(io.RawIOBase):
    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces = filter(None, pieces)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._rest = self._rest or memoryview(next(self._pieces, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count


_WRITERS: dict[str, Writer] = {
    ".zip": _write_zip,
    ".tar": _write_tar,
    ".tar.gz": _write_tar_gz,
    ".tgz": _write_tar_gz,
}
