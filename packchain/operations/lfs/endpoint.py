"""Where git-lfs keeps a remote's files. It tells an agent only the remote's name, so its rules are followed here."""

import os

from packchain.errors import InvalidInput
from packchain.git.config import read_config
from packchain.git.repository import Repository
from packchain.text import as_path

# As an `lfsurl`, this only routes git-lfs to the agent, and stands for whatever the remote's URL is now.
OWN_URL = "gitwal::"
# Release 1.0.0 wrote such values for the same purpose.
OLD_OWN_URL = "gitwal::gitwal://"


def separate_lfs_url(repository: Repository, remote: str, *, push: bool) -> str | None:
    """The URL in `lfs.url` or its kin, from git config or `.lfsconfig`."""
    keys = ("lfs.pushurl", "lfs.url", f"remote.{remote}.lfspushurl", f"remote.{remote}.lfsurl")
    committed = _lfsconfig(repository)
    for key in (key for key in keys if push or not key.endswith("pushurl")):
        if url := as_path(repository.config.get(key) or committed.get(key, "")):
            if url == OWN_URL or (
                key == keys[-1] and url.startswith(OLD_OWN_URL) and f"remote.{remote}.url" in repository.config
            ):
                return None
            if key not in repository.config and url.startswith("gitwal:") and "endpoint=" in url:
                # Some clouds' tokens would be sent there as they are.
                raise InvalidInput(
                    f".lfsconfig names an endpoint of its own; if you trust it, copy its {key} to git config"
                )
            return url
    return None


def _lfsconfig(repository: Repository) -> dict[str, str]:
    """From the work tree, or else the index, or else HEAD."""
    if repository.work_tree and os.path.exists(path := os.path.join(repository.work_tree, ".lfsconfig")):
        return read_config(repository, "--file", path)
    blob = next(filter(None, repository.identify([":.lfsconfig", "HEAD:.lfsconfig"])), None)
    return read_config(repository, "--blob", blob) if blob else {}
