"""The chains that refs once had. One is served for as long as no sweep has taken a part of it."""

from collections.abc import Iterable
from functools import cache

from packchain.errors import ObjectDamaged
from packchain.formats.state import State

from .liveness import ObjectGraph
from .log import history
from .session import Session

# Where the store cannot list, each chain costs a request.
_MOST_LOOKED_UP = 1000


def former_chains(session: Session, state: State) -> list[str]:
    """Those that may hold what no ref reaches, the likeliest first."""
    log = sorted(history(session.records, state), key=lambda entry: entry.action == "compact")
    chains = (
        old.chain
        for entry in log
        for name, (old, new) in entry.changes.items()
        if old and not (new and entry.action == "push" and entry.forced is not None and name not in entry.forced)
    )
    return still_stored(session, chains)


def still_stored(session: Session, chains: Iterable[str]) -> list[str]:
    """Those that are whole just now. Garbage is never safe to build on: a paused sweep may yet delete it."""
    if not (asked := list(dict.fromkeys(chains))):
        return []
    sizes = session.store.sizes()
    exists = cache(session.store.exists) if sizes is None else sizes.__contains__
    found = list(filter(exists, asked[:_MOST_LOOKED_UP] if sizes is None else asked))
    damage: dict[str, ObjectDamaged] = {}
    graph = ObjectGraph(session.records, damage)
    absent = [id for id in sorted(graph.of_chains(found)) if id in damage or not exists(id)]
    broken = graph.leading_to(absent)
    return [chain for chain in found if chain not in broken]
