"""Getting files out of a remote without a clone."""

import os

from packchain.chains.state.records import MEMORY_CACHE_BYTES
from packchain.errors import BundleEngine
from packchain.operations.remote.addresses import locate
from packchain.operations.remote.connect import connect
from packchain.progress import OnProgress
from packchain.remote import Remote
from packchain.reports import Export

from .sessions import Address, local_errors, name_session, session_on, settings_with

_NO_READS = "has no file reads without a clone"


def open_remote(url: Address, *, cache_bytes: int = MEMORY_CACHE_BYTES, key_file: Address | None = None) -> Remote:
    """Open a remote for reading. `cache_bytes` bounds the cache in memory."""
    with local_errors():
        session = connect(locate(url), settings_with(key_file))
        session.records.cache.max_bytes = cache_bytes
        name_session(session, url)
        try:
            return Remote(session)
        except BaseException as error:
            session.store.close()
            if isinstance(error, BundleEngine):
                raise BundleEngine(_NO_READS) from None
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
    """Write a revision to a file or a bucket URL as `zip`, `tar` or `tar.gz`: by default, as its name ends."""
    from packchain.operations.files.archive import archive as write_archive

    with session_on(remote, key_file, progress, lack=_NO_READS) as session:
        return write_archive(session, rev, os.fspath(output), format, lfs)


def bundle(
    remote: Address, output: Address, *, progress: OnProgress | None = None, key_file: Address | None = None
) -> Export:
    """Write every ref to a file or a bucket URL as a stock git bundle."""
    from packchain.operations.files.bundle import bundle as write_bundle

    with session_on(remote, key_file, progress, lack="has a bundle for each ref already") as session:
        return write_bundle(session, os.fspath(output))
