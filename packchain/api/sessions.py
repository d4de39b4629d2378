"""What every public function does first and last."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, TypeVar

from packchain.chains.state.session import Session
from packchain.errors import BundleEngine, InvalidInput, explain_os_error
from packchain.git.folders import clear_leftovers
from packchain.operations.remote.addresses import locate
from packchain.operations.remote.connect import ambient_settings, connect
from packchain.progress import OnProgress, with_totals_only
from packchain.settings import Settings
from packchain.stores.location import Location
from packchain.system import long_path

if TYPE_CHECKING:
    from packchain.operations.bundles.manage import ManagedBundles

Address = str | os.PathLike[str]
Result = TypeVar("Result")


def settings_with(key_file: Address | None) -> Settings:
    return ambient_settings(key_file=None if key_file is None else os.path.abspath(os.path.expanduser(key_file)))


@contextmanager
def session_on(
    remote: Address | Location, key_file: Address | None, progress: OnProgress | None = None, lack: str = ""
) -> Iterator[Session]:
    """`lack` says why a remote of bundles will not do."""
    clear_leftovers()
    with local_errors():
        location = remote if isinstance(remote, Location) else locate(remote)
        session = connect(location, settings_with(key_file), progress=with_totals_only(progress))
        name_session(session, remote)
        with closing(session.store):
            try:
                yield session
            except BundleEngine as error:
                raise (BundleEngine(lack) if lack else error) from None


def name_session(session: Session, remote: object) -> None:
    if isinstance(remote, str) and re.fullmatch(r"[\w.-]+", remote):
        session.alias = remote


def by_engine(
    session: Session, on_chains: Callable[[], Result], on_bundles: Callable[["ManagedBundles"], Result]
) -> Result:
    """Finding a remote to be of bundles comes before any write, and costs the chains nothing."""
    try:
        return on_chains()
    except BundleEngine:
        from packchain.operations.bundles.manage import ManagedBundles
    return on_bundles(ManagedBundles(session))


def checked_interval(seconds: float) -> float:
    if not 0 < seconds <= 1e9:
        raise InvalidInput(f"{seconds:g} is no interval; give a number of seconds above 0")
    return seconds


def make_folders_above(location: Location) -> None:
    if location.scheme == "file":
        os.makedirs(long_path(os.path.dirname(location.path)), exist_ok=True)


@contextmanager
def local_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise explain_os_error(error) from error
