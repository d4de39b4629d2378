"""Writes in the background, when Ctrl-C comes or no thread can start."""

import signal
import threading
import time

import pytest

from packchain.stores.backends.directory.local import LocalFolder
from packchain.stores.backends.directory.store import DirectoryStore
from packchain.stores.interface import content_id
from packchain.stores.wrappers.parallel import ParallelStore


@pytest.mark.parametrize("delay", [0, 0.2], ids=["as the write starts", "while the write is waited for"])
def test_close_waits_for_a_write_that_ctrl_c_came_upon(tmp_path, delay):
    class Interrupting(DirectoryStore):
        def write(self, data):
            if delay:
                time.sleep(delay)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.3)
            return super().write(data)

    inner = Interrupting(LocalFolder(str(tmp_path)))
    store = ParallelStore(inner, width=4, closing_seconds=60)

    with pytest.raises(KeyboardInterrupt):
        store.write(b"data")
        store.flush()
    store.close()

    assert [found.id for found in inner.list_objects()] == [content_id(b"data")]


def test_a_write_that_gets_no_thread_holds_up_no_later_one(tmp_path, monkeypatch):
    def refuse(_thread):
        raise RuntimeError("can't start new thread")

    store = ParallelStore(DirectoryStore(LocalFolder(str(tmp_path))), width=4)
    with monkeypatch.context() as patch, pytest.raises(RuntimeError):
        patch.setattr(threading.Thread, "start", refuse)
        store.write(b"lost")

    store.write(b"kept")
    store.flush()

    assert [found.id for found in store.list_objects()] == [content_id(b"kept")]
