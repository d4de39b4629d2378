"""A store that lives and dies with the process."""

import threading
from collections.abc import Iterator, Sequence

from packchain.errors import ObjectMissing
from packchain.stores.interface import Store, StoredObject, StoredState, SwapConflict, aside_name, content_id, verified


class MemoryStore(Store):
    """Keeps a remote in dictionaries, which tests may read and change directly."""

    def __init__(self) -> None:
        self.name = "memory"
        self.objects: dict[str, bytes] = {}
        self.state: StoredState | None = None
        self.aside: dict[str, bytes] = {}
        self._swap_lock = threading.Lock()

    def prepare(self) -> None:
        """Memory needs no preparing."""

    def read_state(self) -> StoredState | None:
        return self.state

    def swap_state(self, data: bytes, expected: str | None) -> str:
        with self._swap_lock:
            current = self.state.version if self.state else None
            if current != expected:
                raise SwapConflict
            self.state = StoredState(data, content_id(data))
            return self.state.version

    def write(self, data: bytes) -> str:
        id = content_id(data)
        self.objects[id] = data
        return id

    def read(self, id: str) -> bytes:
        try:
            return verified(id, self.objects[id])
        except KeyError:
            raise ObjectMissing(id) from None

    def exists(self, id: str) -> bool:
        return id in self.objects

    def delete(self, ids: Sequence[str]) -> None:
        for id in ids:
            self.objects.pop(id, None)

    def set_aside(self, bad_state: bytes) -> str:
        name = aside_name(bad_state)
        self.aside[name] = bad_state
        return name

    def list_objects(self) -> Iterator[StoredObject]:
        return (StoredObject(id, len(data)) for id, data in self.objects.copy().items())
