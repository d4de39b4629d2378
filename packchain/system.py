"""What differs between operating systems: signals, pipes, paths, programs, owners, locks and syncing.

Every program loads all of this as it starts, which is why it is one module.
"""

import errno
import io
import os
import re
import signal
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from .backoff import delays

Result = TypeVar("Result")

IS_WINDOWS = sys.platform == "win32"
# Flags for `os.open`. Each is 0 on a system that lacks it.
BINARY = getattr(os, "O_BINARY", 0)
NO_FOLLOW = getattr(os, "O_NOFOLLOW", 0)
NON_BLOCKING = getattr(os, "O_NONBLOCK", 0)
DIRECT = getattr(os, "O_DIRECT", 0)
# The timeout for one wait. On Windows, Ctrl-C cannot interrupt a wait that has no timeout.
LONGEST_WAIT = 0.1 if IS_WINDOWS else None
_SHARING_VIOLATION_SECONDS = 10
_LOCK_POLL_SECONDS = 0.002


# Signals


def signals(*names: str) -> list[int]:
    """The numbers of the named signals, such as `INT`. Those that this system lacks are left out."""
    return [getattr(signal, f"SIG{name}") for name in names if hasattr(signal, f"SIG{name}")]


STOP_SIGNALS = signals("INT", "TERM", "HUP", "QUIT", "XCPU", "BREAK")


class Stopped(KeyboardInterrupt):
    """Raised for any signal that asks the program to end. It unwinds the stack, so that every clean-up runs."""

    def __init__(self, number: int) -> None:
        self.number = number


def raise_on_stop_signals() -> None:
    """Make the first stop signal raise `Stopped`, and ignore those that follow."""

    def stop(number: int, _frame: object) -> None:
        # Git forwards the Ctrl-C that its helper has had already, and that must not cut the clean-up short.
        for other in STOP_SIGNALS:
            signal.signal(other, lambda *_: None)
        raise Stopped(number)

    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # A signal that `nohup` has disabled stays so.
            signal.signal(number, stop)


# Standard streams and pipes


def fill_closed_streams() -> None:
    """Put the null device in place of each standard stream that the caller has closed, as git does."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115


def use_utf8() -> None:
    """Make arguments, paths and output UTF-8, restarting the interpreter if its locale has another encoding.

    Git's names are bytes. Only with one encoding everywhere do arguments, paths and git's output spell them alike.
    """
    if sys.getfilesystemencoding() != "utf-8":
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            if IS_WINDOWS:
                stream.reconfigure(encoding="utf-8", newline="\n")
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def _writing_to_pipe() -> Iterator[None]:
    """Raise `BrokenPipeError` for a write to a pipe that has no reader, which Windows reports as `EINVAL`.

    CPython also turns every Windows error that it does not know into `EINVAL`, a dropped share's among them. So the
    block must do nothing but write to a pipe.
    """
    try:
        yield
    except OSError as error:
        if IS_WINDOWS and error.errno == errno.EINVAL:
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
        raise


@contextmanager
def ignoring_closed_pipe() -> Iterator[None]:
    """End the block quietly if the pipe's reader has gone. The block must do nothing but write to that pipe."""
    with suppress(BrokenPipeError), _writing_to_pipe():
        yield


class _PipeWriter(io.FileIO):
    """The writing end of a pipe. It raises `BrokenPipeError` on every system once the reader has gone."""

    def write(self, data: Any, /) -> int:
        with _writing_to_pipe():
            return super().write(data)


def writer_for(descriptor: int) -> io.BufferedWriter:
    """A writer that leaves the descriptor open. It raises `BrokenPipeError` for a closed pipe, and for nothing else."""
    raw_writer = _PipeWriter if _is_pipe(descriptor) else io.FileIO
    return io.BufferedWriter(raw_writer(descriptor, "w", closefd=False))


def raise_on_closed_pipes() -> None:
    """Make stdout and stderr raise `BrokenPipeError` on Windows too, once their reader has gone."""
    if not IS_WINDOWS:
        return
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is not None and _is_pipe(stream.fileno()):
            stream.flush()
            writer = writer_for(stream.fileno())
            setattr(sys, name, io.TextIOWrapper(writer, stream.encoding, stream.errors, "\n", stream.line_buffering))


def _is_pipe(descriptor: int) -> bool:
    return stat.S_ISFIFO(os.fstat(descriptor).st_mode)


# Files and paths


def retry_on_sharing_violation(call: Callable[..., Result], *arguments: object) -> Result:
    """Make the call, and on Windows repeat it for some seconds while it is denied.

    There, a reader or a virus scanner keeps a file from being opened, renamed or deleted for a moment.
    """
    if IS_WINDOWS:
        deadline = time.monotonic() + _SHARING_VIOLATION_SECONDS
        pauses = delays(0.004, 0.1)
        while time.monotonic() < deadline:
            with suppress(PermissionError):
                return call(*arguments)
            time.sleep(next(pauses))
    return call(*arguments)


def wait_for_lock(descriptor: int, seconds: float) -> bool:
    """Try for the lock until it is ours or the time is up, and return whether it is ours."""
    deadline = time.monotonic() + seconds
    while not try_lock(descriptor):
        if time.monotonic() > deadline:
            return False
        time.sleep(_LOCK_POLL_SECONDS)
    return True


def replace_file(source: str, target: str) -> None:
    """Rename a file over another, waiting on Windows while either is held open."""
    retry_on_sharing_violation(os.replace, source, target)


def remove_file(path: str) -> None:
    """Delete a file. Windows refuses to delete a read-only one, as git's packs are, so that flag is cleared first."""
    if IS_WINDOWS and not os.access(path, os.W_OK):
        os.chmod(path, stat.S_IWRITE)
    retry_on_sharing_violation(os.unlink, path)


def native_path(path: str) -> str:
    """Turn a path as a user wrote it into a native one. On Windows, `/C:/x` and Git Bash's `/c/x` are both `C:/x`."""
    if not IS_WINDOWS:
        return path
    return re.sub(r"\A/([A-Za-z]):?(?:/|\Z)", lambda drive: f"{drive[1].upper()}:/", path)


def long_path(path: str) -> str:
    """Spell an absolute path so that Windows accepts it beyond 260 characters."""
    if not IS_WINDOWS:
        return path
    path = os.path.normpath(path)
    if path.startswith("\\\\?\\"):
        return path
    if path.startswith("\\\\"):
        return "\\\\?\\UNC" + path[1:]
    return "\\\\?\\" + path


def real_path(path: str) -> str:
    """The absolute path with its links resolved. Windows cannot resolve some drives and long paths; those stay."""
    try:
        return os.path.realpath(path)
    except OSError:
        if not IS_WINDOWS:
            raise
        return os.path.abspath(path)


def config_folder(program: str = "gitwal") -> str:
    """The folder in which a program keeps this user's settings and logins."""
    return _user_folder("APPDATA" if IS_WINDOWS else "XDG_CONFIG_HOME", "~/.config", program)


def cache_folder() -> str:
    """The folder in which gitwal keeps this user's cache."""
    return _user_folder("LOCALAPPDATA" if IS_WINDOWS else "XDG_CACHE_HOME", "~/.cache", "gitwal")


def _user_folder(variable: str, default: str, name: str) -> str:
    base = os.environ.get(variable, "")
    if not os.path.isabs(base):
        base = os.path.expanduser(default)
    return os.path.join(base, name)


# Programs


def find_program(name: str) -> str | None:
    """Search PATH, and only PATH, for a program. Windows would look in the work tree first, and would miss `az.cmd`."""
    endings = (".exe", ".com", ".cmd", ".bat") if IS_WINDOWS else ("",)
    for folder in filter(None, os.get_exec_path()):
        for ending in endings:
            path = os.path.join(folder, name + ending)
            if os.access(path, os.X_OK):
                return path
    return None


def program(name: str) -> str:
    """The first word of a command for `subprocess`. On Windows a bare name is looked up with `find_program`."""
    if IS_WINDOWS and os.path.basename(name) == name:
        return find_program(name) or name
    return name


def shell_command(line: str, arguments: list[str]) -> list[str]:
    """The command that runs a line from git's settings as git does: through the shell, with the arguments as data."""
    if not IS_WINDOWS or find_program("sh"):
        return [program("sh"), "-c", f'{line} "$@"', "sh", *arguments]
    import shlex

    first, *words = (word.strip("\"'") for word in shlex.split(line, posix=False))
    return [program(first), *words, *arguments]


# Owners, terminals, locks and syncing. The POSIX half states each function's contract.

if sys.platform == "win32":
    import msvcrt

    TERMINAL = "CONIN$", "CONOUT$"
    # A Windows lock keeps others from reading the locked bytes, so the one that we lock lies beyond any content.
    _LOCKED_BYTE = 1 << 30
    # The C library's flag for opening a folder.
    _O_OBTAIN_DIR = 0x2000

    def user_id() -> int:
        """0, which `os.stat` gives as every file's owner. So checks of ownership pass, and access lists protect."""
        return 0

    def job_id() -> int:
        return 0

    def machine_name() -> str:
        return os.environ.get("COMPUTERNAME", "")

    def is_in_foreground(terminal: int) -> bool:
        return True

    def set_owner(file: int | str, user: int, group: int) -> None:
        """Does nothing: a file inherits its folder's access list."""

    def set_mode(file: int | str, mode: int) -> None:
        """Does nothing: a file inherits its folder's access list."""

    def try_lock(descriptor: int) -> bool:
        position = os.lseek(descriptor, 0, os.SEEK_CUR)
        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        finally:
            os.lseek(descriptor, position, os.SEEK_SET)
        return True

    def sync_file(descriptor: int) -> None:
        os.fsync(descriptor)

    def sync_folder(folder: str) -> None:
        with suppress(OSError):  # Shares and older systems refuse to open a folder.
            descriptor = os.open(folder, os.O_RDWR | _O_OBTAIN_DIR)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def wait_until_ready(*descriptors: int, writing: bool = False) -> list[int]:
        """Reports all as ready: Windows cannot poll a pipe, so the read or write that follows does the waiting."""
        return list(descriptors)

else:
    import fcntl

    TERMINAL = "/dev/tty", "/dev/tty"
    """The files for reading from the user's terminal, and for writing to it."""

    def user_id() -> int:
        """The user who owns the files that this process creates."""
        return os.geteuid()

    def job_id() -> int:
        """The process group, which all processes of one shell command share."""
        return os.getpgrp()

    def machine_name() -> str:
        return os.uname().nodename

    def is_in_foreground(terminal: int) -> bool:
        """Whether this process belongs to the job that may use the terminal."""
        return os.tcgetpgrp(terminal) == os.getpgrp()

    def set_owner(file: int | str, user: int, group: int) -> None:
        """Change a file's owner and group. -1 leaves either as it is."""
        os.chown(file, user, group)

    def set_mode(file: int | str, mode: int) -> None:
        os.chmod(file, mode)

    def try_lock(descriptor: int) -> bool:
        """Take an exclusive lock, which ends when the descriptor is closed. Returns False if another holds it."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # SMB reports a busy lock as EACCES.
                return False
            raise
        return True

    def sync_file(descriptor: int) -> None:
        """Make a file's content durable. On macOS that takes F_FULLFSYNC, as fsync stops at the drive's cache."""
        full_sync = getattr(fcntl, "F_FULLFSYNC", None)
        if full_sync:
            with suppress(OSError):
                fcntl.fcntl(descriptor, full_sync)
                return
        os.fsync(descriptor)

    def sync_folder(folder: str) -> None:
        """Make the names in a folder durable, where the file system and the folder's permissions allow it."""
        try:
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        except PermissionError:
            return  # The folder above a remote may let us enter and write, but not read.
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

        if writing:
            return select.select((), descriptors, ())[1]
        return select.select(descriptors, (), ())[0]
