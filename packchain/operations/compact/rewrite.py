"""Storing a layout as chains, and verifying them before any ref depends on them."""

from collections.abc import Sequence, Set

from packchain.chains.read.catalog import Catalog, missing_from_chain
from packchain.chains.read.unpack import unpack
from packchain.chains.state.session import Session
from packchain.chains.state.transaction import Transaction
from packchain.chains.write.manifest import ManifestWriter
from packchain.chains.write.segment import store_segment
from packchain.errors import GitError, RemoteDamaged
from packchain.formats.manifest import Segment
from packchain.git.repository import EMPTY_TREES, Repository

from .layout import Layer


def write_layers(
    transaction: Transaction, source: Repository, layers: Sequence[Layer], chains: dict[Layer, str]
) -> list[Segment]:
    """Write a chain for each layer that has none in `chains` yet, and add it there. Returns the new segments."""
    writer = ManifestWriter(transaction)
    written: list[Segment] = []
    for layer in layers:
        if layer not in chains:
            new = store_segment(transaction, source, layer.new_commits, trust_ids=True)
            chains[layer] = writer.stack([*layer.kept, *new], [chains[parent] for parent in layer.parents])
            written += new
    transaction.session.store.flush()
    return written


def verify(session: Session, scratch: Repository, unpacked: Set[str], chains: dict[Layer, str]) -> None:
    """Read the new chains back from the store, and raise unless each holds all that its refs reach.

    `scratch` holds nothing but the segments whose ids are in `unpacked`. Those are not downloaded again.
    """
    records = session.records
    rewritten = [layer for layer in chains if layer.new_commits.tips]
    segments = Catalog(records, (chains[layer] for layer in rewritten)).read_all()
    try:
        unpack(session, scratch, [segment for segment in segments if segment.id not in unpacked])
        scratch.check_complete({id for layer in rewritten for id in _tips(layer)})
    except GitError as error:
        raise _failed(str(error)) from None
    # Git has checked all the chains together. Each must also be closed by itself.
    for layer, chain in chains.items():
        ids = {ref.id for ref in layer.refs.values()} - EMPTY_TREES
        if absent := missing_from_chain(records, chain, ids, Catalog(records, [chain]).read_all()):
            raise _failed(f"its chain lacks {min(absent)}")


def _tips(layer: Layer) -> list[str]:
    return [*layer.new_commits.frontier, *(ref.id for ref in layer.refs.values())]


def _failed(reason: str) -> RemoteDamaged:
    return RemoteDamaged(
        f"the compacted pack failed its check, so nothing was changed ({reason}); run `gitwal doctor --full`"
    )
