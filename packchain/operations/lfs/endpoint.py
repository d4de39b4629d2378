"""The rules by which git-lfs chooses the server for a remote's files, which it calls the endpoint.

It takes the first of these that is set, from git config or else from `.lfsconfig`:

1. `lfs.pushurl` and `lfs.url`, which hold for every remote.
2. `remote.<name>.lfspushurl` and `remote.<name>.lfsurl`.
3. The remote's own URL, which it rewrites by `insteadOf` not quite as git does.
4. For a name that is no configured remote, such as a gitwal URL, the endpoint of `origin`.

It tells an agent only the remote's name, so gitwal has to follow the same rules.
"""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple

from packchain.errors import InvalidInput
from packchain.git.config import read_config
from packchain.git.process import Git
from packchain.git.repository import Repository
from packchain.text import as_path

# As an `lfsurl`, this only routes git-lfs to the agent, and stands for whatever the remote's URL is now.
OWN_URL = "gitwal::"
# Release 1.0.0 wrote such values for the same purpose.
OLD_OWN_URL = "gitwal::gitwal://"
# An `lfspushurl` that starts with this does the same for the length of one push, whose id follows.
ROUTE_PREFIX = "gitwal::?push="

# Git-lfs ignores any other key about servers in `.lfsconfig`. It takes any key of a remote with a dot in its name.
_may_be_committed = re.compile(r"lfs\.(?:push)?url|remote\.[^.]*\.lfsurl|remote\..*\..*\..*").fullmatch


class ServerSetting(NamedTuple):
    """A setting that names a server for LFS files, in place of the remote itself."""

    key: str
    url: str
    is_committed: bool
    """Whether it comes from `.lfsconfig`, and so from whoever wrote the commit."""


def server_setting(repository: Repository, remote: str, *, push: bool) -> ServerSetting | None:
    """The setting that sends the remote's files to a separate server, or None if they belong on the remote."""
    own = _without_routes(repository.config)
    settings = _committed_settings(repository) | own
    key = next((key for key in _server_keys(remote, push=push) if settings.get(key)), None)
    if key is None:
        return None
    url = as_path(settings[key])
    is_of_release_1 = key == f"remote.{remote}.lfsurl" and url.startswith(OLD_OWN_URL) and f"remote.{remote}.url" in own
    if url == OWN_URL or is_of_release_1:
        return None
    is_committed = key not in own
    if is_committed and url.startswith("gitwal:") and "endpoint=" in url:
        # Some clouds' tokens would be sent there as they are.
        raise InvalidInput(f".lfsconfig names an endpoint of its own; if you trust it, copy its {key} to git config")
    return ServerSetting(key, url, is_committed)


def separate_lfs_url(repository: Repository, remote: str, *, push: bool) -> str | None:
    """The URL of the `server_setting`, if there is one."""
    setting = server_setting(repository, remote, push=push)
    return setting.url if setting else None


def uploads_reach_agent(repository: Repository, remote: str, *, with_routes: bool) -> bool:
    """Whether git-lfs, started now, would certainly hand the remote's uploads to gitwal's agent.

    Without `with_routes`, the routes of pushes do not count, as another push may remove its own at any moment.
    """
    entries = _config_as_git_lfs_reads_it()
    if not with_routes:
        entries = [(key, value) for key, value in entries if not value.startswith(ROUTE_PREFIX)]
    is_configured = any(key.rpartition(".")[0] == f"remote.{remote}" for key, _ in entries)
    # Git-lfs takes the first `=` for the end of a key, so it cannot read a key that holds one.
    entries = [(key, value) for key, value in entries if "=" not in key]
    settings = _committed_settings(repository) | dict(entries)

    for key in _server_keys(remote, push=True):
        if key in settings:
            return _is_agent_url(_rewritten(settings[key], entries))

    url = settings.get(f"remote.{remote}.pushurl", settings.get(f"remote.{remote}.url"))
    if url is None:
        if not is_configured:
            return False
        url = remote
    if url.endswith("/") and not _is_agent_url(url):
        return False  # Git-lfs 3.3 forgets the rewriting when it strips that slash.
    return _is_agent_url(_rewritten(url, entries))


def names_in_pre_push(repository: Repository, remote: str) -> list[str]:
    """The names under which git-lfs's pre-push hook may know what the user typed for the remote.

    It swaps a URL for the name of a remote that has only this push URL, and takes any if there are several.
    """
    push_urls: dict[str, list[str]] = {}
    for line in repository.run("remote", "-v"):
        match = re.fullmatch(r"([^\t]+)\t(\S+) \(push\)", as_path(line))
        if match:
            push_urls.setdefault(match[1], []).append(match[2])
    return [name for name, urls in push_urls.items() if urls == [remote]] or [remote]


def _server_keys(remote: str, *, push: bool) -> list[str]:
    """The keys that can name a server, strongest first."""
    if push:
        return ["lfs.pushurl", "lfs.url", f"remote.{remote}.lfspushurl", f"remote.{remote}.lfsurl"]
    return ["lfs.url", f"remote.{remote}.lfsurl"]


def _without_routes(config: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in config.items() if not value.startswith(ROUTE_PREFIX)}


def _is_agent_url(url: str) -> bool:
    """Whether `lfs.gitwal::.standalonetransferagent` applies. A URL that git-lfs cannot parse it takes for ssh."""
    return url.startswith("gitwal::") and "#" not in url and url.isprintable()


def _rewritten(url: str, entries: list[tuple[str, str]]) -> str:
    """Apply the longest `pushInsteadOf`, or else `insteadOf`. Unlike git, git-lfs applies both to any kind of URL."""
    for suffix in (".pushinsteadof", ".insteadof"):
        replacements = {
            prefix: key.removeprefix("url.").removesuffix(suffix)
            for key, prefix in entries
            if key.startswith("url.") and key.endswith(suffix) and prefix and url.startswith(prefix)
        }
        if replacements:
            longest = max(replacements, key=len)
            return replacements[longest] + url.removeprefix(longest)
    return url


def _config_as_git_lfs_reads_it() -> list[tuple[str, str]]:
    """Every value of every key, read anew and in the user's own environment, where `GIT_CONFIG` may hide the files."""
    listing = as_path(Git(os.environ).try_run("config", "--includes", "-z", "--list") or "")
    entries = (entry.partition("\n") for entry in listing.split("\0") if entry)
    return [(key, value) for key, _, value in entries]


def _committed_settings(repository: Repository) -> dict[str, str]:
    """What `.lfsconfig` says about servers. It is read from the work tree, or else the index, or else HEAD."""
    path = os.path.join(repository.work_tree, ".lfsconfig")
    if repository.work_tree and os.path.exists(path):
        source = ["--file", path]
    else:
        in_index, in_head = repository.identify([":.lfsconfig", "HEAD:.lfsconfig"])
        blob = in_index or in_head
        if blob is None:
            return {}
        source = ["--blob", blob]
    settings = read_config(repository, "--includes", *source)
    return {key: value for key, value in settings.items() if _may_be_committed(key)}
