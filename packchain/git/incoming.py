"""Taking packs into a repository: indexed in quarantine, and moved in only when all have passed."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from packchain.errors import warn
from packchain.progress import DelayedProgress, OnProgress
from packchain.system import retry_on_sharing_violation
from packchain.tasks import Task
from packchain.text import as_path, is_true, printable

from .process import as_lines
from .repository import Repository

# A pack exists for git once its index does, so that moves last.
_MOVE_ORDER = (".pack", ".rev", ".promisor", ".idx")


def fsck_options(repository: Repository) -> list[str]:
    """What `transfer.fsckObjects` and its kin ask of index-pack. Git applies them to no helper by itself."""
    config = repository.config
    if not is_true(config.get("fetch.fsckobjects", config.get("transfer.fsckobjects"))):
        return []
    option = "--fsck-objects" if repository.is_partial else "--strict"  # The second follows every link.
    asked = {key: value for key, value in config.items() if key.startswith("fetch.fsck.")}
    if not asked or (repository.is_partial and repository.version < (2, 44)):
        return [option]
    known = {f"fetch.{key.lower()}" for key in repository.lines("help", "--config")}
    for key in asked.keys() - known:
        warn(f"skipping the setting {printable(key)}, as this git has no such check")
    levels = (f"{key.split('.', 2)[2]}={os.path.expanduser(as_path(asked[key]))}" for key in asked if key in known)
    return [f"{option}={','.join(levels)}".removesuffix("=")]


def index_pack(
    repository: Repository,
    pack: Iterable[bytes],
    options: Sequence[str] = (),
    settings: Sequence[str] = (),
    report: OnProgress | None = None,
) -> None:
    with repository.start(
        *settings, "index-pack", "--stdin", "--fix-thin", *options, *["-v"] * bool(report)
    ) as process:
        process.send(pack)
        process.watch(report)
        process.finish()
        process.repeat_warnings()


def pack_of(
    source: Repository, revisions: Iterable[str], options: Sequence[str], report: OnProgress | None
) -> Iterator[bytes]:
    """Exactly what the revisions reach, as a server would send it."""
    command = ("pack-objects", "--revs", "--delta-base-offset", "--stdout", "--all-progress" if report else "--quiet")
    with source.start(*command, *options) as process:
        process.send([as_lines(revisions)])
        delayed = DelayedProgress(report)
        first = Task(process.output.read, 1 << 16)
        while not first.wait(0.1):
            process.tell(delayed)
        piece = first.result()
        while piece:
            yield piece
            process.tell(delayed)
            piece = process.output.read(1 << 16)
        delayed.finish()
        process.finish()


def copy_reachable(source: Repository, target: Repository, revisions: Iterable[str], report: OnProgress | None) -> None:
    """Like `index_pack` of `pack_of`, where nothing is left to check."""
    command = ("-c", "pack.packSizeLimit=0", "pack-objects", "--revs", "--delta-base-offset", "--non-empty")
    with source.start(*command, "--progress" if report else "--quiet", pack_prefix(target)) as process:
        process.send([as_lines(revisions)])
        process.watch(report)
        process.finish()


def mark_promised(repository: Repository) -> None:
    """What the packs of this quarantine refer to and lack, the remote has."""
    for name in pack_names(repository):
        with open(os.path.join(repository.layout.objects, "pack", name + ".promisor"), "ab"):
            pass


def one_pack_with(repository: Repository, ids: Iterable[str]) -> str:
    """The name of a pack that holds all these objects of a quarantine: its only one, or a tiny new one."""
    if len(names := pack_names(repository)) == 1:
        return names[0]
    options = ("-c", "pack.packSizeLimit=0", "pack-objects", "--quiet", "--window=0")
    return "pack-" + repository.run(*options, pack_prefix(repository), input=ids)[0]


def migrate_quarantine(quarantine: Repository, repository: Repository, *, keep: bool = False) -> dict[str, str]:
    """Move the packs in. Returns, by pack name, the `.keep` files made to shield them from a repack."""
    source, target = (os.path.join(side.layout.objects, "pack") for side in (quarantine, repository))
    with suppress(FileExistsError):
        os.mkdir(target)
        repository.share(target)
    keeps = {}
    for name in pack_names(quarantine):
        path = os.path.join(target, name)
        if keep:
            with suppress(FileExistsError), open(path + ".keep", "x"):
                keeps[name] = path + ".keep"
                repository.share(keeps[name])
        for suffix in _MOVE_ORDER:
            with suppress(FileNotFoundError, FileExistsError):  # Windows keeps the same pack that is there.
                retry_on_sharing_violation(os.rename, os.path.join(source, name + suffix), path + suffix)
                repository.share(path + suffix)
    return keeps


def pack_prefix(repository: Repository) -> str:
    return os.path.join(repository.layout.objects, "pack", "pack")


def pack_names(repository: Repository) -> list[str]:
    files = os.listdir(os.path.join(repository.layout.objects, "pack"))
    return [file.removesuffix(".idx") for file in files if file.endswith(".idx")]
