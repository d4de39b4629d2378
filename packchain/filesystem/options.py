"""The options of the file system, which pandas and dask call `storage_options`."""

from collections.abc import Mapping

from packchain.errors import warn
from packchain.text import printable

# `rev`, and what other file systems and libraries call it.
REVISION_OPTIONS = ("rev", "ref", "revision", "branch", "tag", "commit", "sha")
GITWAL_OPTIONS = ("remote", "key_file", *REVISION_OPTIONS)
# Fsspec's own, which any file system may be given.
_FSSPEC_OPTIONS = ("use_listings_cache", "listings_expiry_time", "max_paths", "asynchronous", "loop")


def chosen_revision(options: Mapping[str, object]) -> str | None:
    """Return the revision that the options name, or None. Raises `ValueError` if they name two."""
    given = {name: str(options[name]) for name in REVISION_OPTIONS if options.get(name) is not None}
    if len(set(given.values())) > 1:
        raise ValueError(f"the options {' and '.join(given)} name different revisions; give only rev")
    return next(iter(given.values()), None)


def warn_of_unknown_options(options: Mapping[str, object]) -> None:
    """Warn of each option that has no effect. Its value is not shown, since it may be a secret."""
    for name in options:
        if name not in GITWAL_OPTIONS and name not in _FSSPEC_OPTIONS:
            warn(f"the gitwal file system ignores the option '{printable(name)}'; it takes remote, rev and key_file")


def refuse_revision_options(options: Mapping[str, object]) -> None:
    """Refuse a revision that is given to one call, as fsspec's git file system allows. It must not be ignored."""
    for name in REVISION_OPTIONS:
        if options.get(name) is not None:
            raise ValueError(f"a single call takes no option '{name}'; use a URL like gitwal://REV:PATH")
