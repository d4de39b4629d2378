"""The one interface that every store and wrapper implements.

`packchain.plugin` exports it, so no member of `Store` may be renamed.
"""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from packchain.errors import ObjectDamaged, StoreError, StoreUnavailable

if TYPE_CHECKING:
    from .named_files import NamedFiles

STATE_FILE = "state.yaml"
OBJECTS_FOLDER = "objects"
# No object and no state is ever larger, so a store refuses to read more.
MAX_STORED_BYTES = 128 << 20
# This much of the end of a state tells it from every other.
STATE_TAIL_BYTES = 1024

is_content_id = re.compile("[0-9a-f]{64}").fullmatch


class StoredObject(NamedTuple):
    """One entry of a store's listing."""

    id: str
    size: int


class StoredState(NamedTuple):
    """The bytes of `state.yaml`, and the store's name for that version of it, such as an ETag."""

    data: bytes
    version: str


class SwapConflict(Exception):
    """The state is not the version that the swap expected. Never reaches a user."""


def content_id(data: bytes) -> str:
    """The name under which these bytes are stored: their SHA-256, in hex."""
    return hashlib.sha256(data).hexdigest()


def aside_name(bad_state: bytes) -> str:
    """The name under which a repair keeps a state that cannot be read."""
    return f"{STATE_FILE}.bad-{content_id(bad_state)[:8]}"


def verified(expected_id: str, data: bytes) -> bytes:
    """Return the data if it has the expected id, and otherwise raise `ObjectDamaged`."""
    if content_id(data) != expected_id:
        raise ObjectDamaged(expected_id, "does not match its checksum")
    return data


class Store(ABC):
    """Immutable objects, and one state that changes by compare-and-swap.

    Reads may come from any thread. Every failure is a `GitwalError`, or a `SwapConflict`.
    """

    name: str
    """The address, free of secrets, for messages."""
    site: str | None = None
    """The key under which a clone remembers that `check_fit` has passed: the server and the address.

    It is None for a store whose check costs no request.
    """

    @property
    def needs_fence(self) -> bool:
        """Whether only the lock taken by a rename keeps this client's swaps apart from those of others.

        Release 1.0.0 takes only `flock`, so the state must then tell it not to write.
        """
        return False

    def check_fit(self) -> None:
        """Probe the store's conditional writes. Raises `UnfitStore` if two swaps could overwrite each other."""
        if self.site:
            self.prepare()

    def expect_requests(self, count: int) -> None:  # noqa: B027
        """A hint that so many requests will soon be made at once."""

    def expect_prepare(self) -> None:  # noqa: B027
        """A hint that `prepare` will be called, so that it may begin now."""

    @abstractmethod
    def prepare(self) -> None:
        """Make the store ready for a first state, or refuse one that cannot swap. Safe to repeat."""

    @abstractmethod
    def read_state(self) -> StoredState | None:
        """The newest state, never a cached one. None only when the store says that there is none."""

    def still_has_state(self, known: StoredState) -> bool:
        """Whether the newest state has the version, the size and the last `STATE_TAIL_BYTES` of `known`.

        A store that cannot ask for just those says False, and is then read in full.
        """
        return False

    def likely_state(self) -> bytes | None:
        """A guess at what `read_state` will give, made without a request, so that it can be parsed meanwhile."""
        return None

    @abstractmethod
    def swap_state(self, data: bytes, expected: str | None) -> str:
        """Replace the version `expected` (None: no state yet) durably, and return the new version.

        Raises `SwapConflict` if another version is there. After `StoreUnavailable` the swap may have
        landed or may yet land, so only the caller, who can tell by reading, may retry it.
        """

    @abstractmethod
    def write(self, data: bytes) -> str:
        """Store an object and return its id. It is sure to be durable and readable only after `flush`."""

    @abstractmethod
    def read(self, id: str) -> bytes:
        """An object, checked against its id. Raises `ObjectMissing` or `ObjectDamaged`."""

    @abstractmethod
    def exists(self, id: str) -> bool: ...

    @abstractmethod
    def delete(self, ids: Sequence[str]) -> None:
        """Remove objects. One that is gone already is no error."""

    @abstractmethod
    def list_objects(self) -> Iterator[StoredObject]:
        """This remote's objects, lazily and in any order: no stray file, nothing of a nested remote."""

    def sizes(self, limit: int | None = None) -> dict[str, int] | None:
        """The size of each object, or of the first few. None where the store cannot list, as over plain HTTP."""
        try:
            return dict(islice(self.list_objects(), limit))
        except StoreUnavailable:
            raise
        except StoreError:
            return None

    def named_files(self) -> "NamedFiles":
        """Access to files by name, which bundles, archives and the search for remotes need. Not every store has it."""
        raise StoreError(f"{self.name} can neither list nor hold named files; use a folder, a bucket, SSH or Dropbox")

    def top_names(self) -> set[str] | None:
        """The files and folders at the top. None where the store cannot tell."""
        try:
            return {entry.name for entry in self.named_files().entries("")}
        except StoreUnavailable:
            raise
        except StoreError:
            return None

    def set_aside(self, bad_state: bytes) -> str:
        """Keep an unreadable state beside the one that will replace it, and return its name."""
        raise StoreError(f"{self.name} cannot keep a copy of its state; repair it through a writable address")

    def read_many(self, ids: Iterable[str]) -> Iterator[bytes]:
        """The objects in the order asked for. Only a bounded number is read ahead."""
        return map(self.read, ids)

    def write_many(self, objects: Iterable[bytes]) -> list[str]:
        return [self.write(data) for data in objects]

    def flush(self) -> None:  # noqa: B027
        """Return once every earlier write is durable, or raise what went wrong with one."""

    def clear_unfinished(self, before: float) -> int:
        """Remove what is left of unfinished writes that began before that Unix time. Returns how many there were."""
        return 0

    def close(self) -> None:  # noqa: B027
        """Give unflushed writes a moment to end, so that an interrupted process leaves no partial object."""


class StoreWrapper(Store):
    """Passes every call on to the store beneath. A wrapper overrides what it changes.

    `read_many` and `write_many` are not passed on. They call this wrapper's own `read` and `write`.
    """

    def __init__(self, inner: Store) -> None:
        self.inner = inner
        self.name = inner.name
        self.site = inner.site

    @property
    def needs_fence(self) -> bool:
        return self.inner.needs_fence

    def check_fit(self) -> None:
        self.inner.check_fit()

    def expect_requests(self, count: int) -> None:
        self.inner.expect_requests(count)

    def expect_prepare(self) -> None:
        self.inner.expect_prepare()

    def prepare(self) -> None:
        self.inner.prepare()

    def read_state(self) -> StoredState | None:
        return self.inner.read_state()

    def likely_state(self) -> bytes | None:
        return self.inner.likely_state()

    def swap_state(self, data: bytes, expected: str | None) -> str:
        return self.inner.swap_state(data, expected)

    def write(self, data: bytes) -> str:
        return self.inner.write(data)

    def read(self, id: str) -> bytes:
        return self.inner.read(id)

    def exists(self, id: str) -> bool:
        return self.inner.exists(id)

    def delete(self, ids: Sequence[str]) -> None:
        self.inner.delete(ids)

    def list_objects(self) -> Iterator[StoredObject]:
        return self.inner.list_objects()

    def named_files(self) -> "NamedFiles":
        return self.inner.named_files()

    def flush(self) -> None:
        self.inner.flush()

    def clear_unfinished(self, before: float) -> int:
        return self.inner.clear_unfinished(before)

    def set_aside(self, bad_state: bytes) -> str:
        return self.inner.set_aside(bad_state)

    def close(self) -> None:
        self.inner.close()
