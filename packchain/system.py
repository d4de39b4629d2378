"""What differs between operating systems."""

import errno
import fcntl
import os
import signal
import sys
from contextlib import suppress

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGXCPU)


class Stopped(KeyboardInterrupt):
    """Any signal that asks a program to end. It unwinds the stack, so that every clean-up runs."""

    def __init__(self, number: int) -> None:
        self.number = number


def raise_on_stop_signals() -> None:
    def stop(number: int, _frame: object) -> None:
        # Git passes on the Ctrl-C that its helper has had already, and that must not cut the clean-up short.
        for other in STOP_SIGNALS:
            signal.signal(other, lambda *_: None)
        raise Stopped(number)

    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # As under `nohup`.
            signal.signal(number, stop)


def restart_in_utf8() -> None:
    """Git's names and paths are bytes. In UTF-8 mode, arguments, paths and git's output all spell them alike."""
    if sys.getfilesystemencoding() != "utf-8":
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def try_lock(descriptor: int) -> bool:
    """Take a lock that ends with the descriptor, unless another holds it."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # SMB reports a busy lock as the second.
            return False
        raise
    return True


def sync_file(descriptor: int) -> None:
    # On macOS plain fsync stops at the drive's cache.
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


def sync_folder(folder: str) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except PermissionError:
        return  # A drop box above the remote: it can be entered, but not opened.
    try:
        sync_file(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # SMB cannot sync a folder.
            raise
    finally:
        os.close(descriptor)


def shell_command(line: str, arguments: list[str]) -> list[str]:
    """As git runs a command from its settings: through the shell, with the arguments as data."""
    return ["sh", "-c", f'{line} "$@"', "sh", *arguments]


def config_folder() -> str:
    base = os.environ.get("XDG_CONFIG_HOME", "")
    return os.path.join(base if os.path.isabs(base) else os.path.expanduser("~/.config"), "gitwal")


def give_to(file: int | str, user: int, group: int) -> None:
    """-1 leaves the user or the group as it is."""
    os.chown(file, user, group)


def replace_file(source: str, target: str) -> None:
    os.replace(source, target)
