"""Taking packs into a repository: indexed in quarantine, and moved in only when all have passed."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress

from packchain.errors import warn
from packchain.text import as_path, printable

from .config import is_true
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
    repository: Repository, pack: Iterable[bytes], options: Sequence[str] = (), settings: Sequence[str] = ()
) -> None:
    with repository.start(*settings, "index-pack", "--stdin", "--fix-thin", *options) as process:
        process.send(pack)
        process.finish()
        process.repeat_warnings()


def copy_reachable(source: Repository, target: Repository, revisions: Iterable[str], checks: Sequence[str]) -> None:
    """Copy exactly what the revisions reach."""
    pack_objects = ("-c", "pack.packSizeLimit=0", "pack-objects", "--quiet", "--revs", "--delta-base-offset")
    if not checks:
        source.run(*pack_objects, "--non-empty", pack_prefix(target), input=revisions)
        return
    with source.start(*pack_objects, "--stdout") as process:
        process.send([as_lines(revisions)])
        index_pack(target, iter(lambda: process.output.read(1 << 20), b""), checks)
        process.finish()


def one_pack_with(repository: Repository, ids: Iterable[str]) -> str:
    """The name of a pack that holds all these objects of a quarantine: its only one, or a tiny new one."""
    if len(names := pack_names(repository)) == 1:
        return names[0]
    options = ("-c", "pack.packSizeLimit=0", "pack-objects", "--quiet", "--window=0")
    return "pack-" + repository.run(*options, pack_prefix(repository), input=ids)[0]


def admit(quarantine: Repository, repository: Repository, *, keep: bool = False) -> dict[str, str]:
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
            with suppress(FileNotFoundError):
                os.rename(os.path.join(source, name + suffix), path + suffix)
                repository.share(path + suffix)
    return keeps


def pack_prefix(repository: Repository) -> str:
    return os.path.join(repository.layout.objects, "pack", "pack")


def pack_names(repository: Repository) -> list[str]:
    files = os.listdir(os.path.join(repository.layout.objects, "pack"))
    return [file.removesuffix(".idx") for file in files if file.endswith(".idx")]
