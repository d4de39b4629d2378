"""What every public function does first and last: open the remote, explain local failures, and close it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from packchain.chains.state.session import Session
from packchain.errors import InvalidInput, NothingAtAddress
from packchain.git.folders import clear_leftovers
from packchain.operations.engines.interface import Engine
from packchain.operations.engines.open import open_engine
from packchain.operations.remote.addresses import locate
from packchain.operations.remote.missing import explain_missing
from packchain.progress import OnProgress, with_totals_only
from packchain.stores.location import Location
from packchain.stores.stack import make_parent_folders, one_login

from .arguments import Address, alias_of, local_errors, settings_with


def open_address(remote: Address | Location, key_file: Address | None, progress: OnProgress | None = None) -> Engine:
    """Open a remote that is given as a user would type it. The caller closes the engine."""
    location = remote if isinstance(remote, Location) else locate(remote)
    engine = open_engine(location, settings_with(key_file), progress=with_totals_only(progress))
    engine.session.alias = alias_of(remote) or engine.session.alias
    return engine


@contextmanager
def engine_on(
    remote: Address | Location, key_file: Address | None, progress: OnProgress | None = None
) -> Iterator[Engine]:
    """Open a remote of either engine for the length of the block."""
    clear_leftovers()
    with local_errors(), closing(open_address(remote, key_file, progress)) as engine:
        try:
            yield engine
        except NothingAtAddress as error:
            raise explain_missing(error, engine.session, typed=remote) from None


@contextmanager
def session_on(
    remote: Address | Location, key_file: Address | None, progress: OnProgress | None = None, *, bundles_lack: str
) -> Iterator[Session]:
    """Open a packchain remote for the length of the block. `bundles_lack` says why a remote of bundles will not do."""
    with engine_on(remote, key_file, progress) as engine:
        yield engine.packchain_session(bundles_lack)


def checked_interval(seconds: float) -> float:
    if not 0 < seconds <= 1e9:
        raise InvalidInput(f"{seconds:g} is no interval; give a number of seconds above 0")
    return seconds


@contextmanager
def engine_to_create(
    location: Location, key_file: Address | None, progress: OnProgress | None = None, *, needs_key: bool = False
) -> Iterator[Engine]:
    """Like `engine_on`, but it first makes the folders above the remote. Both steps share one SSH login."""
    with one_login():
        with local_errors():
            make_parent_folders(location, settings_with(key_file), needs_key=needs_key)
        with engine_on(location, key_file, progress) as engine:
            yield engine
