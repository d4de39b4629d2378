"""Opening a remote to read its files.

The state is asked for first, and the modules that read it are imported while it is on its way.
"""

from contextlib import closing
from typing import TYPE_CHECKING

from packchain.errors import NothingAtAddress
from packchain.operations.remote.addresses import locate
from packchain.operations.remote.connect import connect, resolve
from packchain.settings import MEMORY_CACHE_BYTES, Settings
from packchain.stores.interface import content_id
from packchain.stores.location import Location
from packchain.stores.wrappers.disk_cache import DiskCache
from packchain.system import cache_folder
from packchain.text import to_bytes

from .arguments import Address, alias_of, local_errors, settings_with

if TYPE_CHECKING:
    from packchain.operations.engines.interface import Engine
    from packchain.remote import Remote

NO_READS = "has no file reads without a clone"
# A first read asks for the header of each segment on a manifest's page, all at once.
_REQUESTS_OF_A_FIRST_READ = 24


def open_remote(url: Address, *, cache_bytes: int = MEMORY_CACHE_BYTES, key_file: Address | None = None) -> "Remote":
    """Open a remote for reading. `cache_bytes` bounds the cache in memory."""
    with local_errors():
        engine = open_for_reading(url, key_file)
        try:
            from packchain.remote import Remote

            session = engine.packchain_session(NO_READS)
            session.records.cache.max_bytes = cache_bytes
            return Remote(session)
        except NothingAtAddress as error:
            from packchain.operations.remote.missing import explain_missing

            with closing(engine):
                raise explain_missing(error, engine.session, typed=url) from None
        except BaseException:
            engine.close()
            raise


def open_for_reading(remote: Address | Location, key_file: Address | None) -> "Engine":
    """Open a remote, with the disk cache unless it is in a folder. The caller closes the engine."""
    settings = settings_with(key_file)
    location = resolve(remote if isinstance(remote, Location) else locate(remote), settings)
    over_network = location.scheme != "file"
    requests = _REQUESTS_OF_A_FIRST_READ if over_network and _note_first_read(location, settings) else 1
    session = connect(location, settings, disk_cache=over_network, requests=requests)
    try:
        import packchain.remote  # noqa: F401
        from packchain.operations.engines.open import engine_of

        session.alias = alias_of(remote) or session.alias
        return engine_of(session)
    except BaseException:
        session.store.close()
        raise


def _note_first_read(location: Location, settings: Settings) -> bool:
    """Mark the remote as read in the disk cache, and return whether that mark is new.

    Opening connections ahead of need takes requests, which a warm cache would not repay.
    """
    if not settings.cache_bytes:
        return True
    cache = DiskCache(cache_folder(), settings.cache_bytes)
    mark = content_id(to_bytes(f"files of {location}"))
    if cache.get(mark) is not None:
        return False
    cache.put(mark, b"")
    return True
