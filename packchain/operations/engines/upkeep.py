"""What follows a push that has left a remote due for compaction."""

from collections.abc import Callable
from contextlib import closing

from packchain.chains.state.session import Session
from packchain.errors import GitwalError
from packchain.operations.remote.connect import connect, resolve

from .open import engine_of


def compaction_hint(remote: str) -> str:
    """The line that tells a user to compact. `remote` is the name to type."""
    return f"hint: this remote is due for compaction; run `gitwal compact {remote}`"


def after_push(session: Session, remote: str, inform: Callable[[str], None], warn: Callable[[str], None]) -> None:
    """Compact and collect if `gitwal.autoMaintain` asks for that, and otherwise give the hint.

    Call this once the pusher has the result. The push is safe by then, so any failure is only a warning.
    """
    try:
        if not session.settings.auto_maintain:
            inform(compaction_hint(remote))
            return
        inform("gitwal: compacting the remote, as gitwal.autoMaintain asks")
        # The push's own session may use the disk cache, and maintenance must see what the store really holds.
        uncached = connect(resolve(session.location, session.settings), session.settings, progress=session.progress)
        uncached.store.keys.is_known_to_clone = session.store.keys.is_known_to_clone
        with closing(uncached.store):
            engine = engine_of(uncached)
            if engine.compact().refs:
                engine.gc(session.settings.grace_hours)
    except Exception as error:
        problem = error if isinstance(error, GitwalError) else repr(error)
        warn(f"the push is safe, but maintenance failed: {problem}")
