"""Getting files out of a remote without a clone."""

import os

from packchain.progress import OnProgress
from packchain.reports import Export

from .arguments import Address
from .reading import NO_READS
from .sessions import session_on


def archive(
    remote: Address,
    rev: str,
    output: Address,
    *,
    format: str | None = None,
    lfs: bool = True,
    progress: OnProgress | None = None,
    key_file: Address | None = None,
) -> Export:
    """Write a revision, or a folder of it given as `REV:DIR`, to a file or a bucket URL.

    The format is `zip`, `tar` or `tar.gz`. By default it follows the ending of the output's name.
    """
    from packchain.operations.files.archive import archive as write_archive

    with session_on(remote, key_file, progress, bundles_lack=NO_READS) as session:
        return write_archive(session, rev, os.fspath(output), format, lfs)


def bundle(
    remote: Address, output: Address, *, progress: OnProgress | None = None, key_file: Address | None = None
) -> Export:
    """Write every ref to a file or a bucket URL as a stock git bundle."""
    from packchain.operations.files.bundle import bundle as write_bundle

    with session_on(remote, key_file, progress, bundles_lack="has a bundle for each ref already") as session:
        return write_bundle(session, os.fspath(output))
