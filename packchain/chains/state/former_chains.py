"""Finding the chains that refs once had. Such a chain can be read for as long as gc has deleted no part of it."""

from collections.abc import Callable, Iterable
from functools import cache

from packchain.errors import ObjectDamaged
from packchain.formats.log import LogRecord
from packchain.formats.state import State

from .liveness import ObjectGraph
from .log import history
from .session import Session

# Where the store cannot list, each chain costs a request.
_MOST_LOOKED_UP = 1000


def former_chains(session: Session, state: State) -> list[str]:
    """The stored chains that may hold commits which no ref reaches any more.

    The likeliest come first: the newest, and those that only a compaction replaced last of all.
    """
    log = sorted(history(session.records, state), key=lambda entry: entry.action == "compact")
    chains = []
    for entry in log:
        for name, change in entry.changes.items():
            if change.old and not _is_fast_forward(entry, name):
                chains.append(change.old.chain)
    return still_stored(session, chains)


def _is_fast_forward(entry: LogRecord, name: str) -> bool:
    """Whether the entry is known to have moved the ref forward, so that its new chain holds all of the old."""
    if entry.action != "push" or entry.changes[name].new is None:
        return False
    return entry.forced is not None and name not in entry.forced


def still_stored(session: Session, chains: Iterable[str]) -> list[str]:
    """Those of the chains that are whole just now.

    They may be read, but never built on: they may be garbage, which a paused sweep can delete at any time.
    """
    asked = list(dict.fromkeys(chains))
    if not asked:
        return []
    sizes = session.store.sizes()
    exists: Callable[[str], bool]
    if sizes is None:
        asked = asked[:_MOST_LOOKED_UP]
        exists = cache(session.store.exists)
    else:
        exists = sizes.__contains__
    found = [chain for chain in asked if exists(chain)]
    damage: dict[str, ObjectDamaged] = {}
    graph = ObjectGraph(session.records, damage)
    absent = [id for id in sorted(graph.of_chains(found)) if id in damage or not exists(id)]
    broken = graph.leading_to(absent)
    return [chain for chain in found if chain not in broken]
