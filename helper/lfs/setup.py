"""The lasting settings that lead git-lfs to gitwal's transfer agent, for gitwal remotes only.

None may outlive its reason, so each goes by a URL, and not by a remote's name alone.
"""

import hashlib
import os
import re
from contextlib import suppress

from packchain.errors import GitError
from packchain.git.repository import Repository
from packchain.operations.lfs.endpoint import OLD_OWN_URL, OWN_URL, ROUTE_PREFIX
from packchain.text import as_path, to_bytes

from .local_config import change_config

_AGENT_SETTINGS = {
    "lfs.customtransfer.gitwal.path": "git-lfs-gitwal",
    # Git-lfs matches only the scheme here, so this covers every `gitwal::` URL and no other.
    "lfs.gitwal::.standalonetransferagent": "gitwal",
    # It would take the `gitwal` of `gitwal://` for an ssh host.
    f"url.{OLD_OWN_URL}.insteadof": "gitwal://",
}


def set_up_lfs(repository: Repository, remote: str, address: str, *, push: bool) -> bool:
    """Write the settings that the remote needs, and remove those that killed pushes and release 1.0.0 have left.

    Settings that the user has made are left alone. Returns False if something remains for a later call to do.
    """
    is_done = register_agent(repository)
    if any(value.startswith(ROUTE_PREFIX) for value in repository.config.values()):
        from .routes import remove_abandoned_routes

        remove_abandoned_routes(repository)
        is_done = False  # That of a push under way is still there, and the push may yet be killed.

    url = repository.config.get(f"remote.{remote}.url")
    if not url:
        return is_done
    lfs_url = repository.config.get(f"remote.{remote}.lfsurl", "")
    if lfs_url.startswith(OLD_OWN_URL):
        is_done &= change_config(repository, "--unset", "--", f"remote.{remote}.lfsurl")
        lfs_url = ""
    if lfs_url or not _is_hidden_from_git_lfs(repository, remote, url, address):
        return is_done
    # An `lfsurl` holds for downloads too, so it must not be set for an address that only pushes go to.
    if not push or _is_fetch_address(repository, remote, address):
        is_done &= _include_lfs_url(repository, remote, url)
    return is_done


def register_agent(repository: Repository, *, wait: bool = False) -> bool:
    """Make gitwal's agent the one for `gitwal::` URLs, and return whether it is. `wait` is as in `change_config`."""
    missing = {key: value for key, value in _AGENT_SETTINGS.items() if key not in repository.config}
    return all(change_config(repository, "--", key, value, wait=wait) for key, value in missing.items())


def remove_lfs_urls(repository: Repository, remote: str) -> bool:
    """For a remote that is no longer gitwal's, remove each `lfsurl` of ours. Returns whether there was one."""
    found = False
    for key in (f"remote.{remote}.lfsurl", f"remote.{remote}.lfspushurl"):
        url = repository.config.get(key, "")
        if url == OWN_URL or url.startswith(OLD_OWN_URL):
            change_config(repository, "--unset", "--", key)
            found = True
    with suppress(OSError):
        os.unlink(os.path.join(repository.layout.folder, _included_file(remote)))
    return found


def _is_hidden_from_git_lfs(repository: Repository, remote: str, url: str, address: str) -> bool:
    """Whether git-lfs would miss that the configured `url` is gitwal's. `address` is what git made of it.

    Git-lfs knows no `vcs`, and follows only one `insteadOf`, or none if the URL ends in a slash.
    """
    if url.startswith("gitwal::"):
        return False
    if url.startswith("gitwal://"):
        return url.endswith("/")
    return address.startswith("gitwal://") or url.endswith("/") or f"remote.{remote}.vcs" in repository.config


def _is_fetch_address(repository: Repository, remote: str, address: str) -> bool:
    fetch_url = as_path(repository.try_run("ls-remote", "--get-url", "--", remote) or "")
    return fetch_url.removeprefix("gitwal::") == address


def _include_lfs_url(repository: Repository, remote: str, url: str) -> bool:
    """Set the remote's `lfsurl` in a file that git includes only for as long as a remote has this URL."""
    file = _included_file(remote)
    path = os.path.join(repository.layout.folder, file)
    with suppress(OSError):
        os.mkdir(os.path.dirname(path))
        repository.share(os.path.dirname(path))
    with suppress(GitError):
        repository.run("config", "--file", path, "--", f"remote.{remote}.lfsurl", OWN_URL)
        repository.share(path)

    includes_for_earlier_urls = [key for key, value in repository.config.items() if value == file]
    if not all(change_config(repository, "--unset", "--", key) for key in includes_for_earlier_urls):
        return False
    glob = re.sub(r"[*?\[\\]", r"\\\g<0>", as_path(url))
    return change_config(repository, "--", f"includeIf.hasconfig:remote.*.url:{glob}.path", file)


def _included_file(remote: str) -> str:
    """Its path within the git directory."""
    return f"gitwal/lfs-{hashlib.sha256(to_bytes(remote)).hexdigest()[:16]}"
