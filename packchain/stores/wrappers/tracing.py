"""A wrapper that shows each request under GITWAL_TRACE."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar, cast

from packchain.stores.interface import STATE_FILE, StoredObject, StoredState, StoreWrapper, content_id
from packchain.text import format_size, plural
from packchain.trace import trace

if TYPE_CHECKING:
    from packchain.stores.named_files import NamedFiles

Result = TypeVar("Result")


class TracingStore(StoreWrapper):
    """Writes a trace line for each call, with its outcome and its duration."""

    def prepare(self) -> None:
        _traced("probe the store", self.inner.prepare)

    def check_fit(self) -> None:
        _traced("probe the store", self.inner.check_fit)

    def read_state(self) -> StoredState | None:
        return _traced(f"read {STATE_FILE}", self.inner.read_state)

    def swap_state(self, data: bytes, expected: str | None) -> str:
        return _traced(f"swap {STATE_FILE} ({format_size(len(data))})", self.inner.swap_state, data, expected)

    def write(self, data: bytes) -> str:
        return _traced(f"write {content_id(data)[:12]} ({format_size(len(data))})", self.inner.write, data)

    def read(self, id: str) -> bytes:
        return _traced(f"read {id[:12]}", self.inner.read, id)

    def exists(self, id: str) -> bool:
        return _traced(f"look for {id[:12]}", self.inner.exists, id)

    def delete(self, ids: Sequence[str]) -> None:
        _traced(f"delete {plural(len(ids), 'object')}", self.inner.delete, ids)

    def list_objects(self) -> Iterator[StoredObject]:
        trace("list the objects")
        return self.inner.list_objects()

    def named_files(self) -> "NamedFiles":
        return cast("NamedFiles", _TracingFiles(self.inner.named_files()))


class _TracingFiles:
    """The same for named files. It passes on any method, whose first argument is a name."""

    def __init__(self, inner: "NamedFiles") -> None:
        self._inner = inner

    def __getattr__(self, verb: str) -> Callable[..., object]:
        return lambda *arguments: _traced(
            f"{verb} /{arguments[0] if arguments else ''}", getattr(self._inner, verb), *arguments
        )


def _traced(what: str, call: Callable[..., Result], *arguments: object) -> Result:
    started = time.monotonic()
    outcome = ""
    try:
        result = call(*arguments)
        outcome = f" ({format_size(len(result))})" if isinstance(result, bytes) else ""
        return result
    except Exception as error:
        outcome = f": {type(error).__name__}"
        raise
    finally:
        trace(f"{what}{outcome}, {1000 * (time.monotonic() - started):.0f} ms")
