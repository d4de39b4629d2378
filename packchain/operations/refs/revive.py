"""Making a ref's former value live again, once the log no longer keeps its chain.

Such a chain is garbage, and a paused sweep may delete it at any time. So it is never built on. What is needed of it
is stored again, as in a push.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.locator import Locator
from packchain.chains.read.unpack import unpack
from packchain.chains.state.former_chains import former_chains, still_stored
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Transaction
from packchain.chains.write.append import append
from packchain.chains.write.haves import RemoteHaves
from packchain.chains.write.lfs_file import store_again
from packchain.chains.write.lfs_prerequisites import revive_pruned_files
from packchain.errors import ObjectMissing, RefNotFound
from packchain.formats.lfs import LfsEntry
from packchain.formats.state import Ref, State
from packchain.git.repository import Repository
from packchain.text import printable


class RevivedRef(NamedTuple):
    """A value that a ref can be given."""

    ref: Ref | None
    lfs_files: Mapping[str, LfsEntry] = {}
    """Pruned LFS files that were stored again. They must be added to the index in the same swap."""
    copied_from: str | None = None
    """The chain in the garbage that the commits were copied from, if they were."""


def revive(transaction: Transaction, name: str, old: Ref) -> RevivedRef:
    """Give the ref's former value a live chain. Raises `RefNotFound` if gc has deleted its commits or LFS files."""
    session, state = transaction.session, transaction.state
    live_chain = chain_that_holds(session, state.chains(), old.id)
    if live_chain and not state.lfs_prunes:
        return RevivedRef(old._replace(chain=live_chain))

    source = live_chain or _chain_in_garbage(session, state, old)
    if source is None:
        raise too_late(name, old.id)
    with Repository.scratch(state.policy.hash or "sha1") as scratch:
        try:
            unpack(session, scratch, Catalog(session.records, [source]).read_all())
        except ObjectMissing:
            if live_chain:
                raise
            raise too_late(name, old.id) from None
        scratch.check_complete([old.id])
        tips = [tip for tip in scratch.resolve([old.id]) if tip]

        lfs = revive_pruned_files(transaction, scratch, tips, partial(store_again, transaction))
        if lfs.still_pruned:
            raise RefNotFound(
                f"{printable(name)} pointed to the LFS file {lfs.still_pruned[old.id]}, which gc has deleted since; "
                f"push it from a clone that has it, or get the commits alone with `git fetch origin {old.id}`"
            )
        if live_chain:
            return RevivedRef(old._replace(chain=live_chain), lfs.entries)
        haves = RemoteHaves(session.records, scratch, state, [name])
        ref = append(transaction, haves, tips, haves.outgoing(tips)).refs[old.id]
    session.store.flush()
    return RevivedRef(ref, lfs.entries, copied_from=source)


def too_late(name: str, id: str) -> RefNotFound:
    return RefNotFound(
        f"{printable(name)} was at {id[:12]}, which gc has deleted since; push it from a clone that has it"
    )


def chain_that_holds(session: Session, chains: Sequence[str], id: str) -> str | None:
    """The manifest, within these chains, that lists the segment with the git object. It is a chain in itself."""
    catalog = Catalog(session.records, chains[:1], chains)
    location = Locator(session.records, catalog).locate([id]).get(id)
    if location is None:
        return None
    return next(manifest for segment, manifest in catalog.pages.items() if segment.id == location.segment)


def as_stored(session: Session, state: State, name: str, old: Ref) -> Ref:
    """The ref's former value with a chain from which it can be read. That may be garbage, so it is only to be read."""
    chain = chain_that_holds(session, state.chains(), old.id) or _chain_in_garbage(session, state, old)
    if chain is None:
        raise too_late(name, old.id)
    return old._replace(chain=chain)


def _chain_in_garbage(session: Session, state: State, old: Ref) -> str | None:
    """The value's own chain if all of it is still stored, or else any former chain that holds the commit."""
    if still_stored(session, [old.chain]):
        return old.chain
    with suppress(ObjectMissing):
        return chain_that_holds(session, former_chains(session, state), old.id)
    return None
