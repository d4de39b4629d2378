"""Copying to a replica the objects that a state of its source needs."""

from collections.abc import Container, Iterable, Iterator, Set
from typing import cast

from packchain.chains.state.byte_cache import ByteCache
from packchain.chains.state.liveness import ObjectGraph
from packchain.chains.state.log import entries, folds_of
from packchain.chains.state.records import Records
from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged, ObjectMissing
from packchain.formats.state import State
from packchain.reports import Amount, amount
from packchain.settings import MEMORY_CACHE_BYTES
from packchain.stores.interface import StoreWrapper
from packchain.stores.wrappers.encryption import EncryptingStore


class _CachedSource(StoreWrapper):
    """The source's store with a cache of raw objects, so that one which is read for its links is not read again.

    The objects in `verified` are read from the replica instead, where the source may have lost them.
    """

    def __init__(self, source: EncryptingStore, replica: EncryptingStore, verified: Container[str]) -> None:
        super().__init__(source)
        self._source = source
        self._replica = replica
        self._verified = verified
        self._cache = ByteCache(MEMORY_CACHE_BYTES)

    def read(self, id: str) -> bytes:
        return next(self.read_many([id]))

    def read_many(self, ids: Iterable[str]) -> Iterator[bytes]:
        asked = list(ids)
        return map(self._source.decrypt_object, asked, self.read_raw(asked))

    def read_raw(self, ids: list[str]) -> Iterator[bytes]:
        cached = {id: cast(bytes | None, self._cache.get(id)) for id in ids}
        uncached = [id for id in ids if cached[id] is None]
        from_replica = self._replica.read_raw([id for id in uncached if id in self._verified])
        from_source = self._source.read_raw([id for id in uncached if id not in self._verified])
        for id in ids:
            data = cached[id]
            if data is None:
                data = next(from_replica if id in self._verified else from_source)
                self._cache.put(id, data, len(data))
            yield data


class Transfer:
    """Finds what one state of the source needs, and copies it as it is stored.

    Each object is written after all that it refers to. So an object that the replica holds is whole, and an
    ordinary run need not look beneath it.

    `verified` are the replica's sound objects, if all were read. Damage in the source then does not end the
    transfer: `copy` mends all that it can before it raises.
    """

    def __init__(self, source: Session, replica: Session, state: State, verified: Set[str] | None = None) -> None:
        self._source = source
        self._replica = replica
        self._state = state
        self._goes_past_damage = verified is not None
        self._damage: dict[str, ObjectDamaged] = {}
        self._folds: set[str] = set()
        self._store = _CachedSource(source.store, replica.store, verified or ())
        self._records = Records(self._store)
        self._graph = ObjectGraph(self._records, self._damage if self._goes_past_damage else None)
        self._copied_sizes: list[int] = []

    @property
    def copied(self) -> Amount:
        return amount(self._copied_sizes)

    def all_needed(self) -> set[str]:
        """Every object that the state needs. This reads all its manifests, segment headers and log entries."""
        return self._graph.of_state(self._state) | self._find_folds()

    def needed_beyond(self, held: Container[str], known: State) -> set[str]:
        """What a replica lacks that is at the state `known` and holds `held`. This reads only what is new."""
        state = self._state
        needed = set(state.garbage_lists())
        if state.keyring:
            needed.add(state.keyring)
        chains = state.chains()
        for id, entry in entries(self._records, state):
            if entry.sequence <= known.sequence:
                break
            needed.add(id)
            if entry.sequence >= state.floor:
                chains += [ref.chain for ref in entry.refs()]
        if state.checkpoint and state.checkpoint != known.checkpoint:
            needed.add(state.checkpoint)
            needed |= self._find_folds()
        return needed | self._graph.of_chains(chains, held) | self._graph.of_lfs(state.lfs, held)

    def copy(self, ids: Set[str]) -> None:
        """Copy the objects, which must be among those found to be needed. Each is checked against its id."""
        progress = self._replica.count("Copying", len(ids), "objects")
        for batch in self._graph.from_the_bottom(ids):
            incomplete = self._graph.leading_to(self._damage) if self._damage else set()
            for data in self._read_sound([id for id in batch if id not in incomplete]):
                self._replica.store.write_raw(data)
                self._copied_sizes.append(len(data))
                progress.add(1)
            self._replica.store.flush()
        progress.finish()
        if self._damage:
            raise self._damage[min(self._damage)]

    def _find_folds(self) -> set[str]:
        try:
            self._folds = {fold.id for fold in folds_of(self._records, self._state)}
        except ObjectDamaged as error:
            self._note_damage(error)
        return self._folds

    def _read_sound(self, ids: list[str]) -> Iterator[bytes]:
        """The raw objects, without those whose damage `_note_damage` lets pass."""
        done = 0
        while done < len(ids):
            try:
                for data in self._store.read_raw(ids[done:]):
                    yield data
                    done += 1
            except ObjectDamaged as error:
                self._note_damage(error)
                done += 1

    def _note_damage(self, error: ObjectDamaged) -> None:
        """Raise the error, unless the transfer can go on without the object."""
        is_fold = error.content_id in self._folds
        if not is_fold and not self._goes_past_damage:
            raise error
        if isinstance(error, ObjectMissing) and self._source.has_swept_since(self._state):
            raise error  # It is no damage. The run starts again from a newer state.
        if not is_fold:  # A state is whole without a fold, since release 1.0.0 deletes those.
            self._damage[error.content_id] = error
