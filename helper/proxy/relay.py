"""Runs the helper and copies bytes between it and git, with one thread for each direction."""

import os
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from threading import Thread

from packchain.errors import InvalidInput
from packchain.system import ignoring_closed_pipe, signals, wait_until_ready

from .capabilities import CapabilitySwap
from .conversation import Channel
from .descriptors import STDIN, STDOUT, hang_up, read_some, write_all
from .recorder import Recorder

_FORWARDED_SIGNALS = signals("HUP", "INT", "QUIT", "TERM", "BREAK")


def relay(command: Sequence[str], environment: Mapping[str, str], swap: CapabilitySwap, recorder: Recorder) -> int:
    """Run the helper to its end, and return its exit status, or minus the signal that killed it.

    Each chunk is recorded before it is passed on, so the log never shows an answer before its question.
    """
    helper_input, requests = os.pipe()
    replies, helper_output = os.pipe()
    # Nothing is written to this pipe. Closing `helper_running` wakes the thread that waits on `helper_gone`.
    helper_gone, helper_running = os.pipe()
    helper = _start(command, environment, helper_input, helper_output)
    # Nothing waits for the request thread: git may keep its end open long after the helper has gone.
    request_thread = Thread(target=_copy_requests, args=(requests, swap, recorder), daemon=True)
    reply_thread = Thread(target=_copy_replies, args=(replies, helper_gone, swap, recorder), daemon=True)
    with _signals_forwarded_to(helper):
        request_thread.start()
        reply_thread.start()
        status = helper.wait()
    os.close(helper_running)
    reply_thread.join()
    return status


def _start(command: Sequence[str], environment: Mapping[str, str], stdin: int, stdout: int) -> subprocess.Popen[bytes]:
    """Start the helper on two pipe ends, and close this process's copies of them."""
    try:
        # Descriptors inherited from git stay open, because helpers such as `fd` talk through them.
        return subprocess.Popen(command, env=environment, stdin=stdin, stdout=stdout, close_fds=False)
    except OSError as error:
        raise InvalidInput(
            f"cannot run {command[0]} ({error.strerror}); check its `#!` line or reinstall it"
        ) from error
    finally:
        os.close(stdin)
        os.close(stdout)


@contextmanager
def _signals_forwarded_to(helper: subprocess.Popen[bytes]) -> Iterator[None]:
    """Pass signals on to the helper inside the block. It decides what they mean; the proxy stays to finish the log."""

    def forward(number: int, _frame: object) -> None:
        with suppress(ValueError):  # A Windows console has sent it to the helper itself.
            helper.send_signal(number)

    previous = {}
    for number in _FORWARDED_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:
            previous[number] = signal.signal(number, forward)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _copy_requests(requests: int, swap: CapabilitySwap, recorder: Recorder) -> None:
    while chunk := read_some(STDIN):
        recorder.record(Channel.GIT_TO_HELPER, chunk)
        swap.note_request(chunk)
        # If the helper has stopped reading, git must still finish writing before it reads the helper's error.
        with ignoring_closed_pipe():
            write_all(requests, chunk)
    recorder.record(Channel.GIT_TO_HELPER, b"")
    os.close(requests)


def _copy_replies(replies: int, helper_gone: int, swap: CapabilitySwap, recorder: Recorder) -> None:
    with suppress(OSError):  # Git has hung up; closing the pipe below tells the helper so.
        for chunk in _read_replies(replies, helper_gone):
            for channel, data in swap.route_reply(chunk):
                recorder.record(channel, data)
                if channel is not Channel.HELPER_TO_PROXY:
                    write_all(STDOUT, data)
        recorder.record(Channel.HELPER_TO_GIT, b"")
    os.close(replies)
    hang_up(STDOUT)


def _read_replies(replies: int, helper_gone: int) -> Iterator[bytes]:
    """Yield the helper's output until it is gone and its pipe is empty. A daemon of its own may hold the pipe open."""
    while True:
        wait_until_ready(replies, helper_gone)
        # Poll again, since the helper may have written and exited in the middle of the first poll.
        ready = wait_until_ready(replies, helper_gone)
        if replies not in ready:
            return
        chunk = read_some(replies)
        if not chunk:
            return
        yield chunk
