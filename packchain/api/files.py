"""Getting files out of a remote without a clone."""

import os
from contextlib import closing

from packchain.chains.state.records import MEMORY_CACHE_BYTES
from packchain.errors import NothingAtAddress
from packchain.operations.remote.missing import explain_missing
from packchain.progress import OnProgress
from packchain.remote import Remote
from packchain.reports import Export

from .sessions import Address, local_errors, open_address, session_on

_NO_READS = "has no file reads without a clone"


def open_remote(url: Address, *, cache_bytes: int = MEMORY_CACHE_BYTES, key_file: Address | None = None) -> Remote:
    """Open a remote for reading. `cache_bytes` bounds the cache in memory."""
    with local_errors():
        engine = open_address(url, key_file)
        try:
            session = engine.packchain_session(_NO_READS)
            session.records.cache.max_bytes = cache_bytes
            return Remote(session)
        except NothingAtAddress as error:
            with closing(engine):
                raise explain_missing(error, engine.session, typed=url) from None
        except BaseException:
            engine.close()
            raise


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

    with session_on(remote, key_file, progress, bundles_lack=_NO_READS) as session:
        return write_archive(session, rev, os.fspath(output), format, lfs)


def bundle(
    remote: Address, output: Address, *, progress: OnProgress | None = None, key_file: Address | None = None
) -> Export:
    """Write every ref to a file or a bucket URL as a stock git bundle."""
    from packchain.operations.files.bundle import bundle as write_bundle

    with session_on(remote, key_file, progress, bundles_lack="has a bundle for each ref already") as session:
        return write_bundle(session, os.fspath(output))
