"""From what a user types for a remote, a URL or the name of a git remote, to its location."""

import os
import re

from packchain.errors import InvalidInput
from packchain.git.process import Git
from packchain.stores.location import Location, is_relative, parse_url
from packchain.text import as_path, printable

_PREFIXES = ("gitwal::", "gitwal://")


def locate(remote: str | os.PathLike[str]) -> Location:
    """As in git, a remote's name wins over a folder of the same name."""
    if not isinstance(remote, str):
        return parse_url(os.path.abspath(remote))
    if not is_relative(remote) or re.match(r"gitwal::|\.|$", remote) or "\0" in remote:
        return parse_url(remote)
    git = Git(os.environ)
    url = url_of_remote(git, remote)
    if url is None:
        if remote == "origin" and not os.path.isdir(remote):
            raise InvalidInput("there is no git remote called origin here; name a remote, or give its URL")
        return parse_url(remote)
    if not url.startswith(_PREFIXES):
        raise InvalidInput(f"the git remote '{printable(remote)}' is not a gitwal remote; name one with a gitwal:: URL")
    if is_relative(url):  # Git reads it from the top of the work tree.
        url = os.path.join(as_path(git.answer("rev-parse", "--show-toplevel") or ""), url.removeprefix("gitwal::"))
    return parse_url(url)


def url_of_remote(git: Git, name: str) -> str | None:
    """Unlike `git remote get-url`, this knows a remote of the global config too."""
    url = git.answer("ls-remote", "--get-url", "--", name)
    return None if url is None or as_path(url) == name else as_path(url)


def gitwal_urls(git: Git, remote: str, *, push: bool) -> list[str]:
    """The gitwal URLs that git fetches from or pushes to, for a remote's name or a URL."""
    listed = None
    if push:
        listed = git.answer("remote", "get-url", "--push", "--all", "--", remote)
        listed = listed or git.answer("config", "--get-all", "--", f"remote.{remote}.pushurl")
    return [url for url in (listed or url_of_remote(git, remote) or remote).split("\n") if url.startswith(_PREFIXES)]
