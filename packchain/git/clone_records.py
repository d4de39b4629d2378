"""The one-line records that gitwal keeps in a clone, in the folder `gitwal` of its git directory."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress

from packchain.system import replace_file
from packchain.text import to_bytes


class CloneRecords:
    """Reads and writes records by name, with no git process.

    A failure is never an error, since a read-only repository can still push. Outside a repository nothing is kept.
    """

    def __init__(self, git_dir: str | None, share: Callable[[str], None]) -> None:
        """`share` gives a new file the mode that `core.sharedRepository` asks for."""
        self.git_dir = _common_git_dir(git_dir) if git_dir else None
        self._share = share

    def read(self, name: str) -> str | None:
        if self.git_dir:
            with suppress(OSError, ValueError), open(_path_of(self.git_dir, name)) as file:
                return file.read().strip()
        return None

    def write(self, name: str, line: str) -> None:
        if not self.git_dir:
            return
        path = _path_of(self.git_dir, name)
        temporary = f"{path}.{os.getpid()}"
        with suppress(OSError):
            with suppress(FileExistsError):
                os.mkdir(os.path.dirname(path))
                self._share(os.path.dirname(path))
            with open(temporary, "w") as file:
                file.write(line + "\n")
            self._share(temporary)
            replace_file(temporary, path)


def _path_of(git_dir: str, name: str) -> str:
    return os.path.join(git_dir, "gitwal", hashlib.sha256(to_bytes(name)).hexdigest()[:32])


def _common_git_dir(git_dir: str) -> str:
    """The git directory that all worktrees share. That of a linked worktree names it in its file `commondir`."""
    with suppress(OSError), open(os.path.join(git_dir, "commondir"), "rb") as link:
        return os.path.join(git_dir, os.fsdecode(link.read().rstrip(b"\n")))
    return git_dir
