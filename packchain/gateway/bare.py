"""Temporary bare repositories with a remote's refs, for `git upload-pack` and `git receive-pack` to serve."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from packchain.formats.names import sorted_as_git
from packchain.formats.state import State
from packchain.git.process import as_lines
from packchain.git.repository import Repository
from packchain.system import replace_file

_PLACEHOLDER_HEAD = "refs/heads/main"
_CONFIG = """\
[uploadpack]
allowFilter = true
allowAnySHA1InWant = true
[receive]
advertisePushOptions = true
autogc = false
unpackLimit = 1
[core]
fsync = none
[lsrefs]
unborn = {unborn}
"""


def hash_of(state: State) -> str:
    """The hash algorithm that a remote is served in. The protocol needs one even before the first push."""
    return state.policy.hash or "sha1"


@contextmanager
def bare_repository(
    state: State, borrow: Repository | None = None, *, holds_objects: bool = True
) -> Iterator[Repository]:
    """A repository that is set up to serve this remote. It has no refs yet, and reads none of the operator's config."""
    with Repository.scratch(hash_of(state), borrow=borrow, holds_objects=holds_objects) as scratch:
        with open(os.path.join(scratch.layout.folder, "config"), "a") as config:
            config.write(_CONFIG.format(unborn="advertise" if state.policy.head else "ignore"))
        # Opened anew, since a scratch repository does not trust its refs to be complete, and would walk all history.
        repository = Repository(scratch.environment)
        repository.layout = scratch.layout
        repository.config = scratch.config  # What was added above is only for git.
        yield repository


def write_refs(repository: Repository, state: State, *, is_peeled: bool) -> None:
    """Give the repository exactly the state's refs. `is_peeled` says that the state knows what every tag points to.

    They all go in `packed-refs`, which changes in one step and holds any names on any disk.
    """
    folder = repository.layout.folder
    traits = "peeled fully-peeled sorted" if is_peeled else "sorted"
    lines = [f"# pack-refs with: {traits} "]
    for name in sorted_as_git(state.refs):
        ref = state.refs[name]
        lines.append(f"{ref.id} {name}")
        if ref.peeled:
            lines.append(f"^{ref.peeled}")
    _replace(folder, "packed-refs", lines)
    _replace(folder, "HEAD", [f"ref: {state.policy.head or _PLACEHOLDER_HEAD}"])

    for loose in list(os.scandir(os.path.join(folder, "refs"))):
        if loose.is_dir():
            shutil.rmtree(loose)
        else:
            os.unlink(loose)


def _replace(folder: str, name: str, lines: list[str]) -> None:
    path = os.path.join(folder, name)
    with open(f"{path}.new", "wb") as file:
        file.write(as_lines(lines))
    replace_file(file.name, path)
