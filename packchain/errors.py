"""Every expected failure. Each message is one sentence: the cause, then the next step."""

import warnings
from collections.abc import Callable, Iterable


class GitwalError(Exception):
    """The root of all expected failures; anything else that escapes is a bug."""


class GitwalWarning(UserWarning):
    """Something that the user should know, though the operation goes on. It comes through Python's `warnings`."""


class InvalidInput(GitwalError):
    """A URL, name, size or setting given by the caller makes no sense."""


class RemoteNotFound(GitwalError):
    """There is no gitwal remote at that address."""


class NothingAtAddress(RemoteNotFound):
    """The store answered, and holds no remote there. A caller that may look around can explain it better."""

    def __init__(self, message: str, address: str = "") -> None:
        super().__init__(message)
        self.address = address


class AccessDenied(GitwalError):
    """Credentials are missing or expired, or do not allow the operation."""


class StoreError(GitwalError):
    """The store could not do what was asked: a full disk, a wrong region, a missing extra."""


class StoreUnavailable(StoreError):
    """The store failed in a way that may pass. A write that fails so may still have landed."""


class LocalFailure(StoreError):
    """A file or a pipe of this machine failed, and not the store."""


class UnfitStore(StoreError):
    """The store cannot keep simultaneous pushes apart."""


class UnsupportedFormat(GitwalError):
    """The remote was written by a newer gitwal or by another engine."""


class UnsupportedByBundles(UnsupportedFormat):
    """The remote uses the bundle engine, which lacks what was asked for."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"the remote uses the bundle engine, which {reason}; `gitwal copy` moves it to packchain")


class EncryptionError(GitwalError):
    """The key is missing or wrong, or the remote is not what this clone knew it to be."""


class RemoteDamaged(GitwalError):
    """Stored data is lost, garbled or beyond the format's limits."""


class StateDamaged(RemoteDamaged):
    """`state.yaml` is lost or cannot be read."""

    def __init__(self, problem: str, remote: str = "") -> None:
        where = f" on {remote}" if remote else ""
        super().__init__(f"the remote's state.yaml {problem}; run `gitwal doctor --repair`{where} to rebuild it")
        self.problem = problem


class ObjectDamaged(RemoteDamaged):
    """One stored object is missing or is not what its name promises."""

    def __init__(self, content_id: str, problem: str) -> None:
        super().__init__(f"the remote's object {content_id} {problem}; run `gitwal doctor`")
        self.content_id = content_id
        self.problem = problem


class ObjectMissing(ObjectDamaged):
    """One stored object is gone: collected if the state has moved on, lost if it has not."""

    def __init__(self, content_id: str) -> None:
        super().__init__(content_id, "is missing")


class Refused(GitwalError):
    """The remote's rules forbid the change."""


class GitError(GitwalError):
    """Git is not installed, or failed on a local repository."""


class RefNotFound(GitwalError):
    """The remote has no such branch, tag, commit or log entry."""


class PathNotFound(GitwalError):
    """The revision has no such path."""


class PathIsDirectory(GitwalError):
    """A file was asked for, and the path is a directory."""


class PathIsFile(GitwalError):
    """A directory was asked for, and the path is a file."""


class PathIsSubmodule(GitwalError):
    """The path is a submodule, whose content lives in another repository."""


def warn(message: str) -> None:
    """Issue a `GitwalWarning`."""
    warnings.warn(message, GitwalWarning, stacklevel=2)


def show_warnings(say: Callable[[str], None]) -> None:
    """Pass each distinct warning to `say`, whatever `PYTHONWARNINGS` asks for. A program calls this as it starts."""
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if isinstance(message, GitwalWarning) and str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}")

    warnings.simplefilter("always", GitwalWarning)
    warnings.showwarning = show


def closest(typed: str, names: Iterable[str]) -> str | None:
    """Return the name that `typed` is most likely a misspelling or the start of, for "did you mean"."""
    from difflib import get_close_matches

    by_lower_case = {name.lower(): name for name in names}
    typed = typed.lower()
    matches = get_close_matches(typed, by_lower_case, n=1, cutoff=0.7)
    if not matches and len(typed) >= 3:
        matches = [name for name in by_lower_case if name.startswith(typed)]
    return by_lower_case[matches[0]] if matches else None


def no_remote(name: str) -> RemoteNotFound:
    advice = "check the address, and if the remote is new, push to it first"
    return NothingAtAddress(f"there is no gitwal remote at {name}; {advice}", name)


def lfs_file_missing(oid: str) -> PathNotFound:
    return PathNotFound(f"the LFS file {oid} is not on this remote; run `git lfs push --all` where it is")


def wrong_lfs_content(path: str, oid: str) -> InvalidInput:
    """The error for a local LFS file whose content does not match its id. `path` must be printable."""
    return InvalidInput(f"{path} does not hold the LFS file {oid}; run `git lfs fsck`")


def newer_format(found: int) -> UnsupportedFormat:
    return UnsupportedFormat(f"the remote is in format {found}, a newer format than this gitwal knows; upgrade gitwal")


def other_engine(name: str) -> UnsupportedFormat:
    """The error for a state that names an unknown engine. `name` must be printable."""
    return UnsupportedFormat(f"the remote uses the engine '{name}', not packchain; use the tool that wrote it")


def explain_os_error(error: OSError) -> GitwalError:
    """Turn a failure of the local machine, such as a full disk under a temporary file, into a `GitwalError`."""
    where = f" ({error.filename!r})" if error.filename else ""
    return LocalFailure(f"{error.strerror or error}{where}; check the path, its permissions and the free disk space")
