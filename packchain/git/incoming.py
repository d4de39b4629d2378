"""Taking packs into a repository: they are indexed in a quarantine, and move in only when all have passed."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress

from packchain.errors import warn
from packchain.progress import DelayedProgress, OnProgress
from packchain.system import IS_WINDOWS, retry_on_sharing_violation
from packchain.tasks import Task, batched
from packchain.text import as_path, is_true, printable

from .process import as_lines
from .repository import Repository

# A pack exists for git once its index does, so that moves last.
_MOVE_ORDER = (".pack", ".rev", ".promisor", ".idx")
_PIECE_BYTES = 1 << 16
_LINES_AT_ONCE = 1024
# `git pack-objects` reads each line of a listing into a buffer that holds an id and PATH_MAX more bytes.
# PATH_MAX is 260 on Windows, 1,024 on macOS and 4,096 on Linux.
_LONGEST_LISTING_LINE = 300 if IS_WINDOWS else 1024
_KEPT_PATH_BYTES = 200


def fsck_options(repository: Repository) -> list[str]:
    """The options for `index-pack` that `transfer.fsckObjects` and its kin ask for. Git applies none to a helper."""
    config = repository.config
    if not is_true(config.get("fetch.fsckobjects", config.get("transfer.fsckobjects"))):
        return []
    # `--strict` also follows every link, which a filtered pack would fail.
    option = "--fsck-objects" if repository.is_partial else "--strict"
    settings = {key: value for key, value in config.items() if key.startswith("fetch.fsck.")}
    if not settings or (repository.is_partial and repository.version < (2, 44)):
        return [option]
    levels = _fsck_levels(repository, settings)
    return [f"{option}={','.join(levels)}" if levels else option]


def _fsck_levels(repository: Repository, settings: Mapping[str, str]) -> list[str]:
    """Each `fetch.fsck.CHECK` setting as `CHECK=VALUE`, but for checks that this git does not know."""
    known_keys = {f"fetch.{key.lower()}" for key in repository.lines("help", "--config")}
    levels = []
    for key, value in settings.items():
        if key in known_keys:
            levels.append(f"{key.removeprefix('fetch.fsck.')}={os.path.expanduser(as_path(value))}")
        else:
            warn(f"skipping the setting {printable(key)}, as this git has no such check")
    return levels


def index_pack(
    repository: Repository,
    pack: Iterable[bytes],
    options: Sequence[str] = (),
    settings: Sequence[str] = (),
    report: OnProgress | None = None,
) -> str:
    """Have git check, index and store a pack, which may be thin. `settings` are git's own `-c` arguments.

    Returns the path of the pack without its suffix. In a partial clone, other packs may arrive too, since git
    fetches the delta bases that it lacks.
    """
    command = [*settings, "index-pack", "--stdin", "--fix-thin", *options]
    if report:
        command.append("-v")
    with repository.start(*command) as process:
        process.send(pack)
        process.relay_progress(report)
        process.finish()
        process.repeat_warnings()
        _, checksum = process.output.readline().decode().split()
    return f"{pack_prefix(repository)}-{checksum}"


def pack_of(
    source: Repository, revisions: Iterable[str], options: Sequence[str], report: OnProgress | None
) -> Iterator[bytes]:
    """A pack of what the revisions reach, as a server would send it. The source must hold all of that."""
    return _pack_objects(source, ["--revs", *options], [as_lines(revisions)], report)


def pack_listed(source: Repository, listing: Iterable[bytes], report: OnProgress | None) -> Iterator[bytes]:
    """A pack of exactly the listed objects, given as lines of `git rev-list --objects`. Git reads no others."""
    return _pack_objects(source, [], map(as_pack_input, batched(listing, _LINES_AT_ONCE)), report)


def as_pack_input(lines: list[bytes]) -> bytes:
    """Join lines of `git rev-list --objects` for `git pack-objects`, with any path cut that is too long for it.

    The path only guides the search for deltas, which goes by its end.
    """
    if max(map(len, lines), default=0) <= _LONGEST_LISTING_LINE:
        return b"".join(lines)
    return b"".join(map(_with_short_path, lines))


def _with_short_path(line: bytes) -> bytes:
    if len(line) <= _LONGEST_LISTING_LINE:
        return line
    id, _, path = line.partition(b" ")
    return id + b" " + path[-_KEPT_PATH_BYTES:]


def _pack_objects(
    source: Repository, options: Sequence[str], input: Iterable[bytes], report: OnProgress | None
) -> Iterator[bytes]:
    """The output of `git pack-objects` in pieces. Its progress is passed on, also before the first piece comes."""
    verbosity = "--all-progress" if report else "--quiet"
    with source.start("pack-objects", "--delta-base-offset", "--stdout", verbosity, *options) as process:
        process.send(input)
        delayed = DelayedProgress(report)
        first_piece = Task(process.output.read, _PIECE_BYTES)
        while not first_piece.wait(0.1):
            process.report_progress(delayed)
        piece = first_piece.result()
        while piece:
            yield piece
            process.report_progress(delayed)
            piece = process.output.read(_PIECE_BYTES)
        delayed.finish()
        process.finish()


def copy_reachable(source: Repository, target: Repository, revisions: Iterable[str], report: OnProgress | None) -> None:
    """Write what the revisions reach into `target` as one pack. Unlike `index_pack`, this checks nothing."""
    command = ("-c", "pack.packSizeLimit=0", "pack-objects", "--revs", "--delta-base-offset", "--non-empty")
    with source.start(*command, "--progress" if report else "--quiet", pack_prefix(target)) as process:
        process.send([as_lines(revisions)])
        process.relay_progress(report)
        process.finish()


def mark_promised(repository: Repository) -> None:
    """Mark a quarantine's packs as promisor packs: the remote has whatever they refer to and lack."""
    for name in pack_names(repository):
        with open(os.path.join(_pack_folder(repository), name + ".promisor"), "ab"):
            pass


def one_pack_with(repository: Repository, ids: Iterable[str]) -> str:
    """The name of a pack that holds all these objects of a quarantine: its only one, or a tiny new one."""
    names = pack_names(repository)
    if len(names) == 1:
        return names[0]
    command = ("-c", "pack.packSizeLimit=0", "pack-objects", "--quiet", "--window=0")
    (checksum,) = repository.run(*command, pack_prefix(repository), input=ids)
    return f"pack-{checksum}"


def is_packed(repository: Repository, id: str) -> bool:
    """Whether one of the repository's own packs holds the object. This reads their whole indexes."""
    from .pack_index import read_index

    raw_id = bytes.fromhex(id)
    for name in pack_names(repository):
        path = os.path.join(_pack_folder(repository), name + ".idx")
        with closing(read_index(path, len(raw_id))) as index:
            if any(listed == raw_id for listed, _, _ in index):
                return True
    return False


def migrate_quarantine(quarantine: Repository, repository: Repository, *, keep: bool = False) -> dict[str, str]:
    """Move a quarantine's packs into the repository.

    With `keep`, each first gets a `.keep` file that shields it from a repack. Returns those files, by pack name.
    """
    source = _pack_folder(quarantine)
    target = _pack_folder(repository)
    with suppress(FileExistsError):
        os.mkdir(target)
        repository.share(target)
    keep_files = {}
    for name in pack_names(quarantine):
        path = os.path.join(target, name)
        if keep:
            # A `.keep` file that exists already is someone else's to remove.
            with suppress(FileExistsError), open(path + ".keep", "x"):
                keep_files[name] = path + ".keep"
                repository.share(keep_files[name])
        for suffix in _MOVE_ORDER:
            # Not every pack has all these files, and Windows will not replace the same pack if it is there.
            with suppress(FileNotFoundError, FileExistsError):
                retry_on_sharing_violation(os.rename, os.path.join(source, name + suffix), path + suffix)
                repository.share(path + suffix)
    return keep_files


def pack_prefix(repository: Repository) -> str:
    """The path of a pack in this repository, up to the dash before its checksum."""
    return os.path.join(_pack_folder(repository), "pack")


def pack_names(repository: Repository) -> list[str]:
    """The names of the repository's own packs, without a suffix."""
    files = os.listdir(_pack_folder(repository))
    return [file.removesuffix(".idx") for file in files if file.endswith(".idx")]


def _pack_folder(repository: Repository) -> str:
    return os.path.join(repository.layout.objects, "pack")
