"""Warning of settings that send git-lfs to another server than the gitwal remote, as is common after a move."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress

from packchain.errors import GitwalError, warn
from packchain.formats.names import BRANCHES
from packchain.git.config import read_config
from packchain.git.folders import temporary_folder
from packchain.git.process import Git
from packchain.operations.remote.addresses import locate
from packchain.stores.location import Location
from packchain.text import printable

from .interface import Engine

_MAX_LFSCONFIG_BYTES = 1 << 20
_MOST_BRANCHES_READ = 20
_names_a_server = re.compile(r"lfs\.(?:push)?url|remote\..*\.lfs(?:push)?url").fullmatch


def warn_of_other_lfs_servers(engine: Engine, *, moved_remote: str | None = None) -> None:
    """Look in the remote's `.lfsconfig`, and in the config of the clone that the user stands in.

    `moved_remote` is a git remote of that clone whose content was just copied here.
    """
    with suppress(GitwalError):  # Damage is for the doctor's own report.
        _check_lfsconfig(engine)
    _check_clone(engine.session.location, moved_remote)


def names_another_lfs_server(repository: Git, commit: str) -> bool:
    """Whether the commit has an `.lfsconfig` that sends git-lfs to a server of the project's choice."""
    return bool(_keys_to_other_servers(read_config(repository, "--no-includes", "--blob", f"{commit}:.lfsconfig")))


def _check_lfsconfig(engine: Engine) -> None:
    """A remote without LFS files may leave them to another server on purpose, so it draws no warning."""
    listed = engine.read_refs()
    if not engine.has_lfs_files(listed):
        return
    state = listed.state
    branches = [name for name in state.refs if name.startswith(BRANCHES)]
    branches.sort(key=lambda name: name != state.policy.head)
    # Where one file cannot be read alone, each branch would cost its whole history.
    for branch in branches[: _MOST_BRANCHES_READ if engine.has_shallow_fetches else 1]:
        content = engine.read_file(listed, branch, ".lfsconfig", _MAX_LFSCONFIG_BYTES)
        keys = _keys_to_other_servers(_parse_config(content)) if content else []
        if keys:
            warn(
                f"the .lfsconfig of {printable(branch)} sets {printable(keys[0])}, so clones ask that server for "
                "LFS files, and not this remote; remove that line in a new commit"
            )
            return


def _check_clone(location: Location, moved_remote: str | None) -> None:
    config = read_config(Git(os.environ))
    keys = _keys_to_other_servers(config)
    if not keys:
        return
    remotes = [
        key.removeprefix("remote.").removesuffix(".url") for key in config if re.fullmatch(r"remote\..*\.url", key)
    ]
    concerned = [name for name in remotes if name == moved_remote or _leads_to(name, location)]
    for key in keys:
        if any(key.startswith(("lfs.", f"remote.{name}.")) for name in concerned):
            warn(
                f"{printable(key)} in this clone's git config sends LFS files to another server than {location}; "
                f"if that is left over from a move, run `git config --unset {printable(key)}`"
            )


def _leads_to(remote: str, location: Location) -> bool:
    with suppress(GitwalError):
        return str(locate(remote)) == str(location)
    return False


def _keys_to_other_servers(config: Mapping[str, str]) -> list[str]:
    """The keys alone, since a URL may hold a password."""
    return [key for key, url in config.items() if _names_a_server(key) and url and not url.startswith("gitwal:")]


def _parse_config(content: bytes) -> dict[str, str]:
    with temporary_folder() as folder:
        path = os.path.join(folder, "lfsconfig")
        with open(path, "wb") as file:
            file.write(content)
        return read_config(Git(os.environ), "--file", path)
