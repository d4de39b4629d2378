"""From what a user types for a remote, a URL or the name of a git remote, to its location."""

import os
import re

from packchain.errors import GitError, InvalidInput, closest
from packchain.git.config import read_config
from packchain.git.process import Git
from packchain.git.repository import Repository
from packchain.operations.lfs.endpoint import separate_lfs_url
from packchain.stores.interface import STATE_FILE
from packchain.stores.location import Location, holds_remote, is_bundle_layout, is_relative, parse_url
from packchain.text import as_path, printable

_PREFIXES = ("gitwal::", "gitwal://")
# What `git clone` tries adding to a local path.
_GIT_ENDINGS = ("", ".git", ".bundle")


def locate(remote: str | os.PathLike[str]) -> Location:
    """Return the location of a URL, a path or a git remote. As in git, a remote's name wins over a folder's."""
    if not isinstance(remote, str):
        return parse_url(os.path.abspath(remote))
    git = Git(os.environ)
    if remote.startswith("gitwal::") and is_relative(remote):
        return _locate_relative_url(git, remote)
    may_be_name = remote and is_relative(remote) and not remote.startswith(".") and "\0" not in remote
    if not may_be_name:
        return parse_url(remote)

    url = _url_of_remote(git, remote)
    if url is None:
        if remote == "origin" and not os.path.isdir(remote):
            git.run("config", "--list")  # If git is missing or its config is garbled, that is the error to show.
            raise InvalidInput("there is no git remote called origin here; name a remote, or give its URL")
        return parse_url(remote)
    gitwal_url = _as_gitwal(git, remote, url)
    if not gitwal_url:
        raise InvalidInput(f"the git remote '{printable(remote)}' is not a gitwal remote; name one with a gitwal:: URL")
    return locate_as_git(git, gitwal_url)


def _locate_relative_url(git: Git, url: str) -> Location:
    """Read `gitwal::path` as git does, unless only the working directory leads to a remote."""
    from_here = parse_url(url)
    from_top = locate_as_git(git, url)
    if holds_remote("", from_here.path) and not holds_remote("", from_top.path):
        return from_here
    return from_top


def remotes_here() -> list[str]:
    """Return the names of this clone's gitwal remotes: origin first, then that of the current branch."""
    git = Git(os.environ)
    config = read_config(git)
    names = []
    for key in config:
        if key.startswith("remote.") and key.endswith(".url"):
            name = key.removeprefix("remote.").removesuffix(".url")
            if _as_gitwal(git, name, _url_of_remote(git, name) or ""):
                names.append(name)
    branch = git.try_run("symbolic-ref", "--quiet", "--short", "HEAD")
    upstream = config.get(f"branch.{branch}.remote")
    return sorted(names, key=lambda name: (name != "origin", name != upstream))


def names_a_remote(word: str, *, over_ssh: bool) -> bool:
    """Whether a word on the command line is a remote, and not a revision, a size or the like.

    With `over_ssh`, `main:src` counts as an SSH address unless the clone knows a revision `main`.
    """
    if not is_relative(word) or word.startswith((".", "gitwal::")) or holds_remote("", word.partition("?")[0]):
        return True
    git = Git(os.environ)
    host, colon, _ = word.partition(":")
    if not colon:
        return _url_of_remote(git, word) is not None
    if not over_ssh or not host:
        return False
    return not _is_revision(git, host)


def _is_revision(git: Git, word: str) -> bool:
    """Whether a word has the form of a revision, or is one in this clone, or is a branch of one of its remotes."""
    if re.search("[~^]", word) or re.fullmatch("[0-9a-f]{7,64}", word):
        return True
    if git.try_run("rev-parse", "--verify", "--quiet", "--end-of-options", word):
        return True
    return bool(git.try_run("for-each-ref", "--", f"refs/remotes/*/{word}"))


def plain_git_url(source: str) -> str | None:
    """Return the URL from which git can clone a source, or None if the source is a gitwal remote.

    An SSH or HTTP address counts as an ordinary git server unless it starts with `gitwal::`.
    """
    git = Git(os.environ)
    url = source
    if not source.startswith(_PREFIXES) and "\0" not in source:
        url = _url_of_remote(git, source) or source
    if _as_gitwal(git, source, url) or url.startswith(("s3://", "az://", "gs://", "dropbox://")):
        return None
    path = re.split(r"\?(?:engine|zip)=", url.removeprefix("file://"))[0]
    folder = os.path.expanduser(path)
    names = os.listdir(folder) if os.path.isdir(folder) else []
    if STATE_FILE in names or is_bundle_layout(names):
        return None
    if url == source and ":" not in url and not any(os.path.exists(folder + ending) for ending in _GIT_ENDINGS):
        raise _no_source(git, source)
    return url


def is_git_remote(name: str) -> bool:
    """Whether a word is the name of a git remote, and not a URL that `insteadOf` rewrites."""
    return bool(Git(os.environ).try_run("config", "--get", "--", f"remote.{name}.url"))


def _no_source(git: Git, source: str) -> GitError:
    meant = closest(source, (git.try_run("remote") or "").split("\n"))
    advice = f"did you mean {meant}?" if meant else "check it, and that the source comes before the target"
    return GitError(printable(f"the source {source} does not exist, as a path or as a git remote; {advice}"))


def locate_as_git(git: Git, url: str) -> Location:
    """Return a URL's location. As in git, a relative path starts at the top of the work tree."""
    return parse_url(url, git.work_tree if is_relative(url) else "")


def lfs_stores(repository: Repository, remote: str, *, push: bool) -> list[str]:
    """Return the gitwal URLs that hold the LFS files of a remote, which is given by name or by URL."""
    separate = separate_lfs_url(repository, remote, push=push)
    if separate:
        url = _url_of_remote(repository, separate) or separate
        return [url] if url.startswith(_PREFIXES) else []

    # A push goes to each of a remote's push URLs, though git-lfs itself would serve just one of them.
    urls = _push_urls(repository, remote) if push else []
    if not urls:
        urls = [_url_of_remote(repository, remote) or remote]
    gitwal_urls = [_as_gitwal(repository, remote, url) for url in urls]
    return [url for url in gitwal_urls if url]


def _push_urls(git: Git, remote: str) -> list[str]:
    listed = git.try_run("remote", "get-url", "--push", "--all", "--", remote)
    if not listed:  # `git remote` does not know a remote of the global config.
        listed = git.try_run("config", "--get-all", "--", f"remote.{remote}.pushurl")
    return as_path(listed).split("\n") if listed else []


def _url_of_remote(git: Git, name: str) -> str | None:
    """Return a git remote's URL, or None. Unlike `git remote get-url`, this knows the global config's remotes too."""
    url = git.try_run("ls-remote", "--get-url", "--", name)
    if url is None or as_path(url) == name:  # Git repeats a word that names no remote.
        return None
    return as_path(url)


def _as_gitwal(git: Git, remote: str, url: str) -> str | None:
    """Return a git remote's URL as a gitwal URL, or None if git would not start our helper for it."""
    if url.startswith(_PREFIXES):
        return url
    if git.try_run("config", "--get", "--", f"remote.{remote}.vcs") == "gitwal":
        return f"gitwal::{url}"
    return None
