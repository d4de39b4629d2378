"""Pointing git-lfs at gitwal's transfer agent, for gitwal remotes only.

Nothing written here may outlive its reason: each setting goes by a URL, not by a remote's name alone.
"""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from packchain.errors import GitError
from packchain.git.repository import Repository
from packchain.operations.lfs.endpoint import OLD_OWN_URL, OWN_URL
from packchain.text import as_path, to_bytes

_SETTINGS = {
    "lfs.customtransfer.gitwal.path": "git-lfs-gitwal",
    # Git-lfs matches only the scheme here, so this covers every `gitwal::` URL and no other.
    "lfs.gitwal::.standalonetransferagent": "gitwal",
    # It would take `gitwal` in the other spelling for an ssh host.
    f"url.{OLD_OWN_URL}.insteadof": "gitwal://",
}


def set_up_lfs(repository: Repository, remote: str, address: str, *, push: bool) -> bool:
    """Settings that the user has made are left alone. Tells whether all could be written."""
    config = repository.config
    changes: list[tuple[str, ...]] = [("--", key, value) for key, value in _SETTINGS.items() if key not in config]
    url = config.get(f"remote.{remote}.url")
    lfs_url = config.get(f"remote.{remote}.lfsurl")
    if url and lfs_url and lfs_url.startswith(OLD_OWN_URL):
        changes.append(("--unset", "--", f"remote.{remote}.lfsurl"))
        lfs_url = None
    is_fetch_url = not push or f"remote.{remote}.pushurl" not in config
    if url and not lfs_url and is_fetch_url and _is_disguised(repository, remote, url, address):
        changes += _route(repository, remote, url)
    return all(_configure(repository, *change) for change in changes)


@contextmanager
def routed_push(repository: Repository, remote: str, address: str) -> Iterator[None]:
    """For the length of a push that git-lfs would send elsewhere: to origin, if it is to a bare URL."""
    config = repository.config
    url = config.get(f"remote.{remote}.pushurl") or config.get(f"remote.{remote}.url")
    key, value = (f"remote.{remote}.lfspushurl", OWN_URL) if url else (f"remote.{remote}.lfsurl", f"gitwal::{address}")
    is_users = url and any(
        config.get(f"remote.{remote}.{name}", OWN_URL) != OWN_URL for name in ("lfsurl", "lfspushurl")
    )
    if is_users or (url and not _is_disguised(repository, remote, url, address)):
        yield
        return
    _configure(repository, "--", key, value)
    try:
        yield
    finally:
        _configure(repository, "--unset", "--", key)


def unroute(repository: Repository, remote: str) -> bool:
    """For a remote that is no longer gitwal's. Tells whether anything was left to remove."""
    keys = (f"remote.{remote}.{name}" for name in ("lfsurl", "lfspushurl"))
    stale = [key for key in keys if (url := repository.config.get(key, "")) == OWN_URL or url.startswith(OLD_OWN_URL)]
    for key in stale:
        _configure(repository, "--unset", "--", key)
    with suppress(OSError):
        os.unlink(os.path.join(repository.layout.folder, _route_file(remote)))
    return bool(stale)


def _is_disguised(repository: Repository, remote: str, url: str, address: str) -> bool:
    """Whether git-lfs would miss that the URL is gitwal's. It follows one `insteadOf`, and knows no `vcs`."""
    if url.startswith(("gitwal::", "gitwal://")):
        return False
    return address.startswith("gitwal://") or url.endswith("/") or f"remote.{remote}.vcs" in repository.config


def _route(repository: Repository, remote: str, url: str) -> list[tuple[str, ...]]:
    """An `lfsurl` in a file that git includes only for as long as a remote has this URL."""
    path = os.path.join(repository.layout.folder, _route_file(remote))
    with suppress(OSError):
        os.mkdir(os.path.dirname(path))
        repository.share(os.path.dirname(path))
    with suppress(GitError):
        repository.run("config", "--file", path, "--", f"remote.{remote}.lfsurl", OWN_URL)
        repository.share(path)
    pattern = re.sub(r"[*?\[\\]", r"\\\g<0>", as_path(url))
    earlier = (key for key, value in repository.config.items() if value == _route_file(remote))
    return [
        *(("--unset", "--", key) for key in earlier),
        ("--", f"includeIf.hasconfig:remote.*.url:{pattern}.path", _route_file(remote)),
    ]


def _route_file(remote: str) -> str:
    return f"gitwal/lfs-{hashlib.sha256(to_bytes(remote)).hexdigest()[:16]}"


def _configure(repository: Repository, *arguments: str) -> bool:
    """False if the repository is read-only, or another helper is writing the same."""
    return repository.answer("config", "--local", *arguments) is not None
