"""Checks that a server renames as the fenced swap needs, on scratch files of its own."""

import errno
from contextlib import suppress

from packchain.errors import UnfitStore
from packchain.stores.backends.directory.folder import Folder, temporary_name
from packchain.tasks import Task

_RACERS = 8


def probe(folder: Folder) -> None:
    # Each is laid out as a swap's own folder is, so that gc clears what an interrupted probe leaves.
    lock, target, *names = (temporary_name() for _ in range(2 + _RACERS))
    try:
        creations = [Task(folder.create_with_folder, f"{name}/{name}", name.encode()) for name in names]
        for task in [*creations, Task(folder.create, target, b"old")]:
            task.result()
        racers = [Task(_renamed, folder, name, lock) for name in names[1:]]
        winners = [name for name, racer in zip(names[1:], racers, strict=True) if racer.result()]
        if len(winners) > 1 or (winners and _renamed(folder, names[0], lock)):
            raise _unfit(folder, "lets several renames onto one folder win")
        if (
            not winners
            or not _renamed(folder, f"{lock}/{winners[0]}", target)
            or folder.read(target) != winners[0].encode()
        ):
            raise _unfit(folder, "cannot replace a file in one step")
    finally:
        for task in [Task(_clear, folder, name) for name in (lock, *names)]:
            task.result()
        with suppress(OSError):
            folder.remove(target)


def _renamed(folder: Folder, source: str, target: str) -> bool:
    try:
        folder.rename(source, target)
    except OSError as error:
        if error.errno == errno.ECONNRESET:
            raise
        return False
    return True


def _clear(folder: Folder, name: str) -> None:
    with suppress(OSError):
        for file, _ in list(folder.entries(name)):
            folder.remove(f"{name}/{file}")
        folder.remove_folder(name)


def _unfit(folder: Folder, problem: str) -> UnfitStore:
    return UnfitStore(
        f"the SFTP server of {folder.name} {problem}, so simultaneous pushes could overwrite each other; "
        "use OpenSSH's server, or another store"
    )
