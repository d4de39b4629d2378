"""Decodes and logs on a thread of their own, so that neither can hold up the relay."""

from collections.abc import Callable
from queue import SimpleQueue
from threading import Lock, Thread

from packchain.text import plural

from .conversation import Channel, Conversation

MAX_BACKLOG = 64 << 20
# Roughly what a queued chunk costs in memory, beyond its bytes.
_CHUNK_OVERHEAD = 128


class Recorder:
    """Queues the relayed chunks for the log. Once the queue would pass `max_backlog` bytes, it only counts them."""

    def __init__(self, write: Callable[[str, str], None], max_backlog: int = MAX_BACKLOG) -> None:
        self._write = write
        self._chunks: SimpleQueue[tuple[Channel, bytes] | None] = SimpleQueue()
        self._lock = Lock()
        self._free_bytes = max_backlog
        self._unlogged_bytes = 0
        self._thread = Thread(target=self._decode, daemon=True)
        self._thread.start()

    def record(self, channel: Channel, chunk: bytes) -> None:
        """Queue a chunk for the log, without ever blocking. An empty chunk marks the end of its stream."""
        cost = len(chunk) + _CHUNK_OVERHEAD
        with self._lock:
            # After one gap the framing is lost, and the rest would be logged as garbage.
            if self._unlogged_bytes or cost > self._free_bytes:
                self._unlogged_bytes += len(chunk)
            else:
                self._free_bytes -= cost
                self._chunks.put((channel, chunk))

    def close(self) -> None:
        """Wait until everything recorded is in the log."""
        self._chunks.put(None)
        self._thread.join()

    def _decode(self) -> None:
        conversation = Conversation(self._write)
        for channel, chunk in iter(self._chunks.get, None):
            if chunk:
                conversation.feed(channel, chunk)
            else:
                conversation.end(channel)
            with self._lock:
                self._free_bytes += len(chunk) + _CHUNK_OVERHEAD
        if self._unlogged_bytes:
            lost = plural(self._unlogged_bytes, "byte")
            self._write("PROXY", f"the log fell behind, so the last {lost} were relayed but not logged")
        else:
            conversation.finish()
