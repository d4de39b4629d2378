"""What differs between operating systems."""

import errno
import os
import re
import signal
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from .backoff import delays

Result = TypeVar("Result")

IS_WINDOWS = sys.platform == "win32"
# Flags for `os.open`, where they exist.
BINARY, NO_FOLLOW, NON_BLOCKING, DIRECT = (
    getattr(os, f"O_{name}", 0) for name in ("BINARY", "NOFOLLOW", "NONBLOCK", "DIRECT")
)
# Windows lets no Ctrl-C into a wait that has no end.
LONGEST_WAIT = 0.1 if IS_WINDOWS else None
_BUSY_SECONDS = 10


def signals(*names: str) -> list[int]:
    """Those that this system has."""
    return [getattr(signal, f"SIG{name}") for name in names if hasattr(signal, f"SIG{name}")]


STOP_SIGNALS = signals("INT", "TERM", "HUP", "QUIT", "XCPU", "BREAK")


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


def use_utf8() -> None:
    """Git's names and paths are bytes. In UTF-8, arguments, paths and git's output all spell them alike."""
    if sys.getfilesystemencoding() != "utf-8":
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace", **({"encoding": "utf-8", "newline": "\n"} if IS_WINDOWS else {}))


def is_closed_pipe(error: OSError) -> bool:
    return isinstance(error, BrokenPipeError) or (IS_WINDOWS and error.errno == errno.EINVAL and not error.filename)


@contextmanager
def ignoring_closed_pipe() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not is_closed_pipe(error):
            raise


def retry_on_sharing_violation(call: Callable[..., Result], *arguments: object) -> Result:
    """On Windows, a reader or a virus scanner keeps a file from being opened, renamed or deleted for a moment."""
    deadline = time.monotonic() + _BUSY_SECONDS
    pauses = delays(0.004, 0.1)
    while IS_WINDOWS and time.monotonic() < deadline:
        with suppress(PermissionError):
            return call(*arguments)
        time.sleep(next(pauses))
    return call(*arguments)


def replace_file(source: str, target: str) -> None:
    retry_on_sharing_violation(os.replace, source, target)


def remove_file(path: str) -> None:
    if IS_WINDOWS and not os.access(path, os.W_OK):  # Git's packs are read-only, which guards them there.
        os.chmod(path, stat.S_IWRITE)
    retry_on_sharing_violation(os.unlink, path)


def typed_path(path: str) -> str:
    """On Windows, `/C:/x` from a file URL and `/c/x` from Git Bash are both `C:/x`."""
    return re.sub(r"\A/([A-Za-z]):?(?:/|\Z)", lambda drive: f"{drive[1].upper()}:/", path) if IS_WINDOWS else path


def long_path(path: str) -> str:
    """An absolute path, spelt so that it may be longer than 260 characters."""
    if not IS_WINDOWS or (path := os.path.normpath(path)).startswith("\\\\?\\"):
        return path
    return "\\\\?\\UNC" + path[1:] if path.startswith("\\\\") else "\\\\?\\" + path


def real_path(path: str) -> str:
    if IS_WINDOWS:
        with suppress(OSError):  # Some drives, and long paths, cannot be asked for their true name.
            return os.path.realpath(path)
        return os.path.abspath(path)
    return os.path.realpath(path)


def config_folder(program: str = "gitwal") -> str:
    return _user_folder("APPDATA" if IS_WINDOWS else "XDG_CONFIG_HOME", "~/.config", program)


def cache_folder() -> str:
    return _user_folder("LOCALAPPDATA" if IS_WINDOWS else "XDG_CACHE_HOME", "~/.cache", "gitwal")


def _user_folder(variable: str, default: str, name: str) -> str:
    base = os.environ.get(variable, "")
    return os.path.join(base if os.path.isabs(base) else os.path.expanduser(default), name)


def find_program(name: str) -> str | None:
    """On PATH alone. Windows would look in the work tree first, and would miss `az.cmd`."""
    endings = (".exe", ".com", ".cmd", ".bat") if IS_WINDOWS else ("",)
    paths = (os.path.join(folder, name + ending) for folder in os.get_exec_path() if folder for ending in endings)
    return next((path for path in paths if os.access(path, os.X_OK)), None)


def program(name: str) -> str:
    """What to hand to `subprocess`."""
    return (IS_WINDOWS and os.path.basename(name) == name and find_program(name)) or name


def shell_command(line: str, arguments: list[str]) -> list[str]:
    """As git runs a command from its settings: through the shell, with the arguments as data."""
    if not IS_WINDOWS or find_program("sh"):
        return [program("sh"), "-c", f'{line} "$@"', "sh", *arguments]
    import shlex

    first, *words = (word.strip("\"'") for word in shlex.split(line, posix=False))
    return [program(first), *words, *arguments]


if sys.platform == "win32":
    import msvcrt

    TERMINAL = "CONIN$", "CONOUT$"
    # Locks are mandatory here, so the locked byte lies beyond any content.
    _LOCKED_BYTE = 1 << 30

    def user_id() -> int:
        return 0  # As `os.stat` has it. A user's own folders are private through their access lists.

    def job_id() -> int:
        return 0

    def machine_name() -> str:
        return os.environ.get("COMPUTERNAME", "")

    def is_in_foreground(terminal: int) -> bool:
        return True

    def give_to(file: int | str, user: int, group: int) -> None:
        pass

    def set_mode(file: int | str, mode: int) -> None:
        pass

    def try_lock(descriptor: int) -> bool:
        position = os.lseek(descriptor, 0, os.SEEK_CUR)
        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        try:
            with suppress(PermissionError):
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
                return True
            return False
        finally:
            os.lseek(descriptor, position, os.SEEK_SET)

    def sync_file(descriptor: int) -> None:
        os.fsync(descriptor)

    def sync_folder(folder: str) -> None:
        backup_semantics = 0x2000  # The C library's way to open a folder. Shares and older systems refuse it.
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDWR | backup_semantics)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def wait_until_ready(*descriptors: int, writing: bool = False) -> list[int]:
        return list(descriptors)  # Pipes cannot be polled, and always block.

else:
    import fcntl

    TERMINAL = "/dev/tty", "/dev/tty"

    def user_id() -> int:
        return os.geteuid()

    def job_id() -> int:
        return os.getpgrp()

    def machine_name() -> str:
        return os.uname().nodename

    def is_in_foreground(terminal: int) -> bool:
        return os.tcgetpgrp(terminal) == os.getpgrp()

    def give_to(file: int | str, user: int, group: int) -> None:
        """-1 leaves the user or the group as it is."""
        os.chown(file, user, group)

    def set_mode(file: int | str, mode: int) -> None:
        os.chmod(file, mode)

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

    def wait_until_ready(*descriptors: int, writing: bool = False) -> list[int]:
        """Block until some of the descriptors are ready or closed, and return those."""
        import select

        readable, writable, _ = select.select(() if writing else descriptors, descriptors if writing else (), ())
        return [*readable, *writable]
