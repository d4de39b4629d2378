"""From what a user types for a remote, a URL or the name of a git remote, to its location."""

import os
import re

from packchain.errors import InvalidInput
from packchain.git.config import read_config
from packchain.git.process import Git
from packchain.git.repository import Repository
from packchain.operations.lfs.endpoint import separate_lfs_url
from packchain.stores.interface import STATE_FILE
from packchain.stores.location import Location, holds_remote, is_bundle_layout, is_relative, parse_url
from packchain.text import as_path, printable

_PREFIXES = ("gitwal::", "gitwal://")


def locate(remote: str | os.PathLike[str]) -> Location:
    """As in git, a remote's name wins over a folder of the same name."""
    if not isinstance(remote, str):
        return parse_url(os.path.abspath(remote))
    git = Git(os.environ)
    if remote.startswith("gitwal::") and is_relative(remote):
        # As git reads it, unless the remote is only to be found from here.
        here, as_git = parse_url(remote), locate_as_git(git, remote)
        return here if holds_remote("", here.path) and not holds_remote("", as_git.path) else as_git
    if not is_relative(remote) or re.match(r"\.|$", remote) or "\0" in remote:
        return parse_url(remote)
    url = _url_of_remote(git, remote)
    if url is None:
        if remote == "origin" and not os.path.isdir(remote):
            raise InvalidInput("there is no git remote called origin here; name a remote, or give its URL")
        return parse_url(remote)
    if not (url := _as_gitwal(git, remote, url)):
        raise InvalidInput(f"the git remote '{printable(remote)}' is not a gitwal remote; name one with a gitwal:: URL")
    return locate_as_git(git, url)


def remotes_here() -> list[str]:
    """The git remotes that are gitwal's: origin first, then that of the current branch."""
    git = Git(os.environ)
    config = read_config(git)
    names = [key[len("remote.") : -len(".url")] for key in config if key.startswith("remote.") and key.endswith(".url")]
    upstream = config.get(f"branch.{git.answer('symbolic-ref', '--quiet', '--short', 'HEAD')}.remote")
    ours = (name for name in names if _as_gitwal(git, name, _url_of_remote(git, name) or ""))
    return sorted(ours, key=lambda name: (name != "origin", name != upstream))


def names_a_remote(word: str, *, over_ssh: bool) -> bool:
    """As opposed to a revision, a size or the like. `main:src` is a revision if the clone knows `main`."""
    if not is_relative(word) or word.startswith((".", "gitwal::")) or holds_remote("", word.partition("?")[0]):
        return True
    git = Git(os.environ)
    before, colon, _ = word.partition(":")
    if not colon:
        return _url_of_remote(git, word) is not None
    base = re.split("[~^]", before)[0]
    is_known = (
        not over_ssh
        or re.fullmatch("[0-9a-f]{7,64}", base)
        or git.answer("rev-parse", "--verify", "--quiet", "--end-of-options", base)
    )
    return base == before != "" and not is_known and not git.answer("for-each-ref", "--", f"refs/remotes/*/{base}")


def plain_git_url(source: str) -> str | None:
    """The URL for git, unless the source is a gitwal remote. Git's own schemes count as git's without `gitwal::`."""
    git = Git(os.environ)
    url = source if source.startswith(_PREFIXES) or "\0" in source else _url_of_remote(git, source) or source
    if _as_gitwal(git, source, url) or url.startswith(("s3://", "az://", "gs://", "dropbox://")):
        return None
    folder = os.path.expanduser(re.split(r"\?(?:engine|zip)=", url.removeprefix("file://"))[0])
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
