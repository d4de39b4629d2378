"""Pointing git-lfs at gitwal's transfer agent, for gitwal remotes only."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from packchain.errors import GitError
from packchain.git.repository import Repository

AGENT = "gitwal"


def uses_lfs(repository: Repository) -> bool:
    return os.path.isdir(repository.lfs_folder)


def set_up_lfs(repository: Repository, remote: str) -> None:
    """Settings that the user has made are left alone."""
    settings = {
        f"lfs.customtransfer.{AGENT}.path": "git-lfs-gitwal",
        # Git-lfs matches only the scheme here, so this covers every `gitwal::` remote and no other.
        "lfs.gitwal::.standalonetransferagent": AGENT,
    }
    url = repository.config.get(f"remote.{remote}.url", "")
    if url.startswith("gitwal://"):
        # Git-lfs would take `gitwal` for an ssh host.
        settings[f"remote.{remote}.lfsurl"] = f"gitwal::{url}"
    for key, value in settings.items():
        if key not in repository.config:
            _configure(repository, "--", key, value)


@contextmanager
def lfs_for_url(repository: Repository, url: str) -> Iterator[None]:
    """For the length of a push to a bare URL. Git-lfs would send its files to origin, and say nothing."""
    _configure(repository, "--", f"remote.{url}.lfsurl", "gitwal::" + url.removeprefix("gitwal::"))
    try:
        yield
    finally:
        _configure(repository, "--unset", "--", f"remote.{url}.lfsurl")


def _configure(repository: Repository, *arguments: str) -> None:
    with suppress(GitError):  # Read-only, or another helper is writing the same.
        repository.run("config", "--local", *arguments)
