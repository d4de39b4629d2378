"""What `gitwal copy` reads from, and a gitwal remote as such a source."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from packchain.formats.state import State
from packchain.git.repository import Repository
from packchain.operations.engines.interface import Engine


class Source(NamedTuple):
    """A source that has been read into a temporary repository. The original is never changed."""

    repository: Repository
    state: State
    """Its refs and settings."""
    lfs_sizes: Mapping[str, int]
    """The LFS files that it can give."""
    lfs_file: Callable[[str, str], str]
    """Given an LFS id and a temporary folder, returns the path of that file, which is only to be read."""


@contextmanager
def gitwal_source(engine: Engine) -> Iterator[Source]:
    listed = engine.read_refs()
    with Repository.scratch(listed.state.policy.hash or "sha1") as scratch:
        state = engine.fetch_all(scratch, listed)
        # Read after the refs, since a push uploads its LFS files before its commits.
        newest = engine.read_refs()

        def download(oid: str, folder: str) -> str:
            path = os.path.join(folder, oid)
            engine.save_lfs(newest, oid, path)
            return path

        yield Source(scratch, state, engine.all_lfs_sizes(newest), download)
