"""Bringing a replica the objects that a state of its source needs."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from typing import cast

from packchain.chains.state.byte_cache import ByteCache
from packchain.chains.state.liveness import ObjectGraph
from packchain.chains.state.log import entries, folds_of
from packchain.chains.state.records import MEMORY_CACHE_BYTES, Records
from packchain.chains.state.session import Session
from packchain.formats.state import State
from packchain.reports import Amount
from packchain.stores.interface import StoreWrapper
from packchain.stores.wrappers.encryption import EncryptingStore


class _CachedSource(StoreWrapper):
    """The source's store with a cache of raw objects, so that one which is read for its links is not read again."""

    def __init__(self, source: EncryptingStore) -> None:
        super().__init__(source)
        self._source = source
        self._cache = ByteCache(MEMORY_CACHE_BYTES)

    def read(self, id: str) -> bytes:
        return next(self.read_many([id]))

    def read_many(self, ids: Iterable[str]) -> Iterator[bytes]:
        asked = list(ids)
        return map(self._source.decrypt_object, asked, self.read_raw(asked))

    def read_raw(self, ids: Iterable[str]) -> Iterator[bytes]:
        asked = list(ids)
        known = {id: cast(bytes | None, self._cache.get(id)) for id in asked}
        coming = self._source.read_raw([id for id in asked if known[id] is None])
        for id in asked:
            data = known[id] or next(coming)
            self._cache.put(id, data, len(data))
            yield data


class Transfer:
    """Objects are copied as they are stored, each after all that it refers to. So one that is there is whole."""

    def __init__(self, source: Session, replica: Session, state: State) -> None:
        self._source = source
        self._replica = replica
        self._state = state
        self._stored = _CachedSource(source.store)
        self._records = Records(self._stored)
        self._graph = ObjectGraph(self._records)

    def all_needed(self) -> set[str]:
        return self._graph.of_state(self._state) | self._folds()

    def needed_beyond(self, held: Mapping[str, int], known: State) -> set[str]:
        """Without reading what the replica has, or the log that its state has."""
        state = self._state
        log = dict(takewhile(lambda item: item[1].sequence > known.sequence, entries(self._records, state)))
        logged = (ref.chain for entry in log.values() if entry.sequence >= state.floor for ref in entry.refs())
        return {
            *log,
            *state.garbage_lists(),
            *filter(None, [state.checkpoint]),
            *(() if state.checkpoint == known.checkpoint else self._folds()),
            *self._graph.of_chains([*state.chains(), *logged], held),
            *self._graph.of_lfs(state.lfs, held),
        }

    def copy(self, ids: set[str]) -> Amount:
        """Each is checked against its id as it is read."""
        progress, size = self._replica.count("Copying", len(ids), "objects"), 0
        for batch in self._graph.from_the_bottom(ids):
            for data in self._stored.read_raw(batch):
                self._replica.store.write_raw(data)
                size += len(data)
                progress.add(1)
            self._replica.store.flush()
        progress.finish()
        return Amount(objects=len(ids), bytes=size)

    def _folds(self) -> set[str]:
        """Release 1.0.0 may have collected any of them."""
        return {fold.id for fold in folds_of(self._records, self._state) if self._source.store.exists(fold.id)}
