"""Checks, on scratch files, that a server renames as the rename lock needs."""

import errno
from contextlib import suppress

from packchain.errors import UnfitStore
from packchain.stores.backends.directory.folder import Folder, temporary_name
from packchain.tasks import Task

_RACERS = 7


def probe(folder: Folder) -> None:
    """Play a swap with several rivals, and raise `UnfitStore` unless one takes the lock and can commit."""
    lock = temporary_name()
    target = temporary_name()
    latecomer = temporary_name()
    racers = [temporary_name() for _ in range(_RACERS)]
    try:
        _create_files(folder, [latecomer, *racers], target)
        winners = _race_for_lock(folder, racers, lock)
        if len(winners) > 1 or (winners and _try_rename(folder, latecomer, lock)):
            raise _unfit(folder, "lets several renames onto one folder win")
        if not winners or not _can_commit(folder, lock, winners[0], target):
            raise _unfit(folder, "cannot replace a file in one step")
    finally:
        removals = [Task(_remove_folder, folder, name) for name in (lock, latecomer, *racers)]
        for removal in removals:
            removal.result()
        with suppress(OSError):
            folder.remove(target)


def _create_files(folder: Folder, writers: list[str], target: str) -> None:
    """Create the target, and a folder for each writer with a file that holds its name.

    Those are laid out as a swap's folder is, so that gc clears what an interrupted probe leaves.
    """
    creations = [Task(folder.create_with_folder, f"{name}/{name}", name.encode()) for name in writers]
    creations.append(Task(folder.create, target, b"old"))
    for creation in creations:
        creation.result()


def _race_for_lock(folder: Folder, racers: list[str], lock: str) -> list[str]:
    """Rename all the folders to `lock` at once, and return those for which the server reported success."""
    renames = {name: Task(_try_rename, folder, name, lock) for name in racers}
    return [name for name, rename in renames.items() if rename.result()]


def _can_commit(folder: Folder, lock: str, holder: str, target: str) -> bool:
    return _try_rename(folder, f"{lock}/{holder}", target) and folder.read(target) == holder.encode()


def _try_rename(folder: Folder, source: str, target: str) -> bool:
    try:
        folder.rename(source, target)
    except OSError as error:
        if error.errno == errno.ECONNRESET:
            raise
        return False
    return True


def _remove_folder(folder: Folder, name: str) -> None:
    with suppress(OSError):
        for file, _ in list(folder.entries(name)):
            folder.remove(f"{name}/{file}")
        folder.remove_folder(name)


def _unfit(folder: Folder, problem: str) -> UnfitStore:
    return UnfitStore(
        f"the SFTP server of {folder.name} {problem}, so simultaneous pushes could overwrite each other; "
        "use OpenSSH's server, or another store"
    )
