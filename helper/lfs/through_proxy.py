"""Finding the remote behind a `proxy::` or `proxy://` URL, which `git-remote-proxy` has handed to gitwal's helper."""

import os

from packchain.git.repository import Repository
from packchain.operations.remote.addresses import lfs_stores
from packchain.text import as_path


def gitwal_urls(repository: Repository, remote: str, *, push: bool) -> list[str]:
    """Like `lfs_stores`, but for a push it also sees through the proxy."""
    urls = lfs_stores(repository, remote, push=push)
    if urls or not (push and _is_proxy_for_gitwal()):
        return urls
    url = as_path(repository.try_run("remote", "get-url", "--push", "--", remote) or remote)
    return ["gitwal" + url.removeprefix("proxy")] if url.startswith(("proxy::", "proxy://")) else []


def as_typed_for_proxy(remote: str) -> str | None:
    """The `proxy://` URL that the pre-push hook gets, if the proxy may have respelt it for the helper."""
    if _is_proxy_for_gitwal() and remote.startswith("gitwal://"):
        return "proxy" + remote.removeprefix("gitwal")
    return None


def _is_proxy_for_gitwal() -> bool:
    return os.environ.get("GIT_PROXY_HELPER") == "gitwal"
