"""Git's `shallow` file, which lists the *shallow commits*: those whose parents the repository lacks."""

import os
from collections.abc import Set
from contextlib import suppress

from packchain.errors import GitError
from packchain.system import remove_file, replace_file
from packchain.text import printable

from .repository import Repository


def read_shallow(repository: Repository) -> set[str]:
    """The repository's shallow commits."""
    try:
        with open(repository.layout.shallow_file) as file:
            return set(file.read().split())
    except FileNotFoundError:
        return set()


def update_shallow(repository: Repository, added: Set[str], removed: Set[str]) -> None:
    """Change the list of shallow commits in one step, under the lock that git uses for it."""
    path = repository.layout.shallow_file
    lock = path + ".lock"
    try:
        file = open(lock, "x", newline="\n")  # noqa: SIM115
    except FileExistsError:
        raise GitError(f"{printable(lock)} exists; remove it if no other git is running") from None
    renamed = False
    try:
        with file:
            shallow = (read_shallow(repository) - removed) | added
            file.writelines(f"{commit}\n" for commit in sorted(shallow))
        if shallow:
            repository.share(lock)
            replace_file(lock, path)
            renamed = True
        else:
            # To git, even an empty file means shallow.
            with suppress(FileNotFoundError):
                remove_file(path)
    finally:
        if not renamed:
            os.unlink(lock)


def hidden_parents(repository: Repository, commit: str) -> list[str]:
    """The parents that a shallow commit names. `git rev-list` does not show them."""
    parents = []
    for line in repository.run("cat-file", "commit", commit)[1:]:
        if not line.startswith("parent "):
            break
        parents.append(line.removeprefix("parent "))
    return parents
