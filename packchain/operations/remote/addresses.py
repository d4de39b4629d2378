"""From what a user types for a remote, a URL or the name of a git remote, to its location."""

import os
import re

from packchain.errors import InvalidInput
from packchain.git.process import Git
from packchain.git.repository import Repository
from packchain.operations.lfs.endpoint import separate_lfs_url
from packchain.stores.interface import STATE_FILE
from packchain.stores.location import Location, is_bundle_layout, is_relative, parse_url
from packchain.text import as_path, printable

_PREFIXES = ("gitwal::", "gitwal://")


def locate(remote: str | os.PathLike[str]) -> Location:
    """As in git, a remote's name wins over a folder of the same name."""
    if not isinstance(remote, str):
        return parse_url(os.path.abspath(remote))
    if not is_relative(remote) or re.match(r"gitwal::|\.|$", remote) or "\0" in remote:
        return parse_url(remote)
    git = Git(os.environ)
    url = _url_of_remote(git, remote)
    if url is None:
        if remote == "origin" and not os.path.isdir(remote):
            raise InvalidInput("there is no git remote called origin here; name a remote, or give its URL")
        return parse_url(remote)
    if not (url := _as_gitwal(git, remote, url)):
        raise InvalidInput(f"the git remote '{printable(remote)}' is not a gitwal remote; name one with a gitwal:: URL")
    return locate_as_git(git, url)


def plain_git_url(source: str) -> str | None:
    """The URL for git, unless the source is a gitwal remote. Git's own schemes count as git's without `gitwal::`."""
    git = Git(os.environ)
    url = source if source.startswith(_PREFIXES) or "\0" in source else _url_of_remote(git, source) or source
    if _as_gitwal(git, source, url) or url.startswith(("s3://", "az://", "gs://", "dropbox://")):
        return None
    folder = os.path.expanduser(url.removeprefix("file://").partition("?engine=")[0])
    names = os.listdir(folder) if os.path.isdir(folder) else []
    return None if STATE_FILE in names or is_bundle_layout(names) else url


def locate_as_git(git: Git, url: str) -> Location:
    """Git reads a relative URL from the top of the work tree."""
    return parse_url(url, git.work_tree if is_relative(url) else "")


def lfs_stores(repository: Repository, remote: str, *, push: bool) -> list[str]:
    """The gitwal URLs that hold the LFS files of a remote, given by name or URL."""
    if separate := separate_lfs_url(repository, remote, push=push):
        urls = [_url_of_remote(repository, separate) or separate]
        return [url for url in urls if url.startswith(_PREFIXES)]
    listed = None
    if push:  # Git-lfs itself would serve just one of several.
        listed = repository.answer("remote", "get-url", "--push", "--all", "--", remote)
        listed = listed or repository.answer("config", "--get-all", "--", f"remote.{remote}.pushurl")
    urls = (as_path(listed or "") or _url_of_remote(repository, remote) or remote).split("\n")
    return [url for given in urls if (url := _as_gitwal(repository, remote, given))]


def _url_of_remote(git: Git, name: str) -> str | None:
    """Unlike `git remote get-url`, this knows a remote of the global config too."""
    url = git.answer("ls-remote", "--get-url", "--", name)
    return None if url is None or as_path(url) == name else as_path(url)


def _as_gitwal(git: Git, remote: str, url: str) -> str | None:
    if url.startswith(_PREFIXES):
        return url
    return f"gitwal::{url}" if git.answer("config", "--get", "--", f"remote.{remote}.vcs") == "gitwal" else None
