"""URLs of the form `gitwal://[REV:]PATH`."""

import os

from fsspec.core import get_fs_token_paths

from .call_stack import calling_frames

PROTOCOL = "gitwal"
_PREFIX = f"{PROTOCOL}://"


def is_url(text: str) -> bool:
    return text.startswith(_PREFIX)


def split_url(url_or_path: str | os.PathLike[str]) -> tuple[str | None, str]:
    """Return the revision, if one is named, and the path. Only a URL names one, so a plain path may hold a colon."""
    text = os.fspath(url_or_path)
    rest = text.removeprefix(_PREFIX)
    if not is_url(text) or ":" not in rest:
        return None, rest.strip("/")
    revision, _, path = rest.partition(":")
    return revision, path.strip("/")


def make_url(revision: str | None, path: str) -> str:
    """The inverse of `split_url`. A slash follows the revision, so that fsspec takes `REV:` for the top directory."""
    if revision is None:
        return _PREFIX + path
    return f"{_PREFIX}{revision}:/{path}".removesuffix("/")


def strip_url(url_or_path: str | os.PathLike[str]) -> str:
    """Return what fsspec should hand to the file system for a URL: as a rule, the plain path.

    For a list of URLs, fsspec makes one file system from the first, and hands it the paths of all. So a URL
    in a list stays a URL if its revision is not that of the first.
    """
    revision, path = split_url(url_or_path)
    first_url = _first_url_of_list()
    if first_url is None or not is_url(os.fspath(url_or_path)):
        return path
    *outer_urls, gitwal_url = first_url.split("::")
    if revision == split_url(gitwal_url)[0]:
        return path
    if any(url.partition("://")[2] for url in outer_urls):
        # As in `zip://a.csv::gitwal://v1:all.zip`. Fsspec opens only the first archive.
        raise ValueError("fsspec would read all these URLs from the first one's revision; open each by itself")
    return make_url(revision or "", path)


def _first_url_of_list() -> str | None:
    """If fsspec is now parsing a list of URLs, return the first. It does not tell the file system so itself."""
    for frame in calling_frames():
        if frame.f_code is get_fs_token_paths.__code__:
            urls = frame.f_locals["urlpath"]
            if isinstance(urls, list | tuple | set) and len(urls) > 1:
                return str(next(iter(urls)))
            return None
    return None
