"""Making a ref's former value live again, after gc has marked its chain.

A paused sweep may delete any garbage at any time, so none is built on. What is needed is stored anew, as in a push.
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
from packchain.formats.state import Ref
from packchain.git.repository import Repository
from packchain.text import printable


class Brought(NamedTuple):
    ref: Ref | None
    lfs_files: Mapping[str, LfsEntry]


def bring_back(transaction: Transaction, name: str, old: Ref) -> Brought:
    session, state = transaction.session, transaction.state
    page = _page_with(session, state.chains(), old.id)
    if page and not state.lfs_prunes:
        return Brought(old._replace(chain=page), {})
    gone = RefNotFound(
        f"{printable(name)} was at {old.id[:12]}, which gc has deleted since; push it from a clone that has it"
    )
    source = page or next(iter(still_stored(session, [old.chain])), None)
    with suppress(ObjectMissing):
        source = source or _page_with(session, former_chains(session, state), old.id)
    if not source:
        raise gone
    with Repository.scratch(state.policy.hash or "sha1") as scratch:
        try:
            unpack(session, scratch, Catalog(session.records, [source]).read_all())
        except ObjectMissing:
            if page:
                raise
            raise gone from None
        scratch.check_complete([old.id])
        tips = [tip for tip in scratch.resolve([old.id]) if tip]
        revived = revive_pruned_files(transaction, scratch, tips, partial(store_again, transaction))
        if revived.still_pruned:
            raise RefNotFound(
                f"{printable(name)} pointed to the LFS file {revived.still_pruned[old.id]}, which gc has deleted; "
                f"push it from a clone that has it, or get the commits alone with `git fetch origin {old.id}`"
            )
        if page:
            return Brought(old._replace(chain=page), revived.entries)
        haves = RemoteHaves(session.records, scratch, state, [name])
        ref = append(transaction, haves, tips, haves.outgoing(tips)).refs[old.id]
    session.store.flush()
    return Brought(ref, revived.entries)


def _page_with(session: Session, chains: Sequence[str], id: str) -> str | None:
    records = session.records
    catalog = Catalog(records, chains[:1], chains)
    place = Locator(records, catalog).locate([id]).get(id)
    return place and next(page for segment, page in catalog.pages.items() if segment.id == place.segment)
