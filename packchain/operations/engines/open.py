"""Finding out which engine stores a remote."""

from packchain.chains.state.session import Session
from packchain.errors import StateDamaged, UnsupportedFormat
from packchain.operations.remote.connect import connect, resolve
from packchain.progress import OnProgress
from packchain.settings import Settings
from packchain.stores.keys.access import NoKeyForRemote
from packchain.stores.location import BUNDLE_ENGINE, ENGINE, Location

from .interface import Engine
from .packchain_engine import PackchainEngine


def open_engine(
    location: Location, settings: Settings, *, progress: OnProgress | None = None, beside: Session | None = None
) -> Engine:
    """Resolve the address, connect to the store, and return the remote's engine. The caller closes it.

    `beside` is a lasting session on the same remote, whose connections the engine may share.
    """
    session = connect(resolve(location, settings), settings, progress=progress, beside=beside)
    try:
        return engine_of(session)
    except BaseException:
        session.store.close()
        raise


def engine_of(session: Session) -> Engine:
    """The engine that wrote the remote. If there is none yet, the one that its URL asks for.

    This reads the state, and the session keeps the answer for its next read. So it costs packchain no request.
    """
    found = _stored_engine(session)
    asked = session.location.engine
    if found and asked and found != asked:
        raise UnsupportedFormat(
            f"{session.store.name} uses the {found} engine, and the URL asks for {asked}; "
            "drop ?engine=, or change the engine with `gitwal copy`"
        )
    if (found or asked) == BUNDLE_ENGINE:
        from .bundle_engine import BundleEngine

        return BundleEngine(session)
    return PackchainEngine(session)


def _stored_engine(session: Session) -> str | None:
    try:
        contents = session.peek()
    except (StateDamaged, NoKeyForRemote):
        # The doctor can mend the one, and `replicate` the other. Anything else meets the error again at its first read.
        return ENGINE
    if contents.snapshot:
        return ENGINE
    return BUNDLE_ENGINE if contents.holds_bundles else None
