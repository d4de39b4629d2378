"""A store in a folder."""

import errno
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from packchain.backoff import delays
from packchain.errors import (
    AccessDenied,
    GitwalError,
    ObjectDamaged,
    ObjectMissing,
    RemoteNotFound,
    StateDamaged,
    StoreError,
    StoreUnavailable,
)
from packchain.stores.interface import (
    OBJECTS_FOLDER,
    STATE_FILE,
    Store,
    StoredObject,
    StoredState,
    SwapConflict,
    aside_name,
    content_id,
    is_content_id,
    verified,
)
from packchain.text import printable

from .folder import PARENT, ROOT, TEMPORARY_PREFIX, Folder, NotStoredData, is_temporary, temporary_name
from .swap import file_vanished, swap

if TYPE_CHECKING:
    from packchain.stores.named_files import NamedFiles


class DirectoryStore(Store):
    """A `Store` on a `Folder`: the file `state.yaml`, and a file for each object. The state's version is its hash."""

    def __init__(self, folder: Folder) -> None:
        self.name = folder.name
        self.site = folder.site
        self._folder = folder
        self._has_unsynced_objects = False
        # The version of the state that was read last, and when this client first saw it.
        self._seen_version: str | None = None
        self._seen_at = time.monotonic()

    @property
    def needs_fence(self) -> bool:
        return self._folder.needs_fence

    def make_parent_folders(self) -> None:
        """Make the folders above the remote. Only `init` and `copy` do: to a push, none may mean an unmounted disk."""
        with self._explaining("create the folders above"):
            self._folder.make_parent_folders()

    def prepare(self) -> None:
        with self._explaining("create"):
            self._check_can_hold_remote()
            for path, parent in ((ROOT, PARENT), (OBJECTS_FOLDER, ROOT)):
                with suppress(FileExistsError):
                    self._folder.make_folder(path)
                self._folder.sync(parent)
        self.check_fit()

    def check_fit(self) -> None:
        with self._explaining("write to"):
            self._folder.check_fit()

    def read_state(self) -> StoredState | None:
        with self._explaining("read"):
            state = self._read_state_file()
            if state is None and self._may_be_hiding_state() and self._wait_to_appear(STATE_FILE):
                state = self._read_state_file()
        if state and state.version != self._seen_version:
            self._seen_at = time.monotonic()
            self._seen_version = state.version
        return state

    def swap_state(self, data: bytes, expected: str | None) -> str:
        """Swap under the folder's locks, then sync the folder so that the new name is durable."""

        def compare() -> None:
            current = self.read_state()
            version = current.version if current else None
            if version != expected:
                raise SwapConflict

        with self._explaining("write to"):
            swap(self._folder, data, compare, is_first=expected is None)
        try:
            self._folder.sync(ROOT)
        except OSError as error:
            # Not `StoreUnavailable`: after that the caller would read again, see the swap, and take it for durable.
            raise StoreError(
                f"the change to {self.name} is made but may not survive a crash ({error.strerror}); check the disk"
            ) from error
        return content_id(data)

    def write(self, data: bytes) -> str:
        id = content_id(data)
        with self._explaining("write to"):
            try:
                self._write_atomically(OBJECTS_FOLDER, id, data)
            except FileNotFoundError:
                with suppress(FileExistsError):  # Tools that copy a remote may drop its empty folder.
                    self._folder.make_folder(OBJECTS_FOLDER)
                self._write_atomically(OBJECTS_FOLDER, id, data)
        self._has_unsynced_objects = True
        return id

    def flush(self) -> None:
        if self._has_unsynced_objects:
            with self._explaining("write to"):
                self._folder.sync(OBJECTS_FOLDER)
            self._has_unsynced_objects = False

    def read(self, id: str) -> bytes:
        with self._explaining("read"):
            try:
                return verified(id, self._read_object_file(_object_path(id)))
            except FileNotFoundError:
                raise ObjectMissing(id) from None
            except NotStoredData as problem:
                raise ObjectDamaged(id, str(problem)) from None

    def exists(self, id: str) -> bool:
        path = _object_path(id)
        with self._explaining("read"):
            return self._is_file(path) or self._wait_to_appear(path)

    def delete(self, ids: Sequence[str]) -> None:
        with self._explaining("delete from"):
            for id in ids:
                with suppress(FileNotFoundError):
                    self._folder.remove(_object_path(id))

    def list_objects(self) -> Iterator[StoredObject]:
        with self._explaining("read"):
            for name, status in self._folder.entries(OBJECTS_FOLDER):
                if is_content_id(name) and status.is_file:
                    yield StoredObject(name, status.size)

    def clear_unfinished(self, before: float) -> int:
        count = 0
        with self._explaining("delete from"):
            for parent in (ROOT, OBJECTS_FOLDER):
                temporaries = [(name, status) for name, status in self._folder.entries(parent) if is_temporary(name)]
                for name, status in temporaries:
                    if status.modified <= before:
                        self._remove_temporary(parent, name, status.is_folder)
                        count += 1
        return count

    def named_files(self) -> "NamedFiles":
        from .files import FolderFiles

        return FolderFiles(self._folder, self._explaining, self._wait_to_appear)

    def set_aside(self, bad_state: bytes) -> str:
        name = aside_name(bad_state)
        with self._explaining("write to"):
            self._write_atomically(ROOT, name, bad_state)
        return name

    def close(self) -> None:
        self._folder.close()

    def _read_state_file(self) -> StoredState | None:
        try:
            data = self._folder.read_newest(STATE_FILE)
        except (FileNotFoundError, NotADirectoryError):
            self._check_can_hold_remote()
            return None
        except NotStoredData as problem:
            raise StateDamaged(str(problem)) from None
        return StoredState(data, content_id(data))

    def _read_object_file(self, path: str) -> bytes:
        try:
            return self._folder.read(path)
        except FileNotFoundError:
            if not self._wait_to_appear(path):
                raise
        return self._folder.read(path)

    def _may_be_hiding_state(self) -> bool:
        """Whether a cache may explain a missing state. A new remote gets its state before any object."""
        return self._folder.lookup_cache_seconds > 0 and any(self.list_objects())

    def _wait_to_appear(self, path: str) -> bool:
        """Wait until a file that looks absent shows up, or no cache can be hiding it. Returns whether it showed up.

        All that a state refers to was written before this client saw that state. So the caches' time runs from that
        moment, and a thousand missing objects cost one wait.
        """
        deadline = self._seen_at + self._folder.lookup_cache_seconds
        pauses = delays(0.1, 1.0)
        while time.monotonic() < deadline:
            time.sleep(next(pauses))
            if self._is_file(path):
                return True
        return False

    def _is_file(self, path: str) -> bool:
        status = self._folder.status(path)
        return status is not None and status.is_file

    def _check_can_hold_remote(self) -> None:
        """Raise `RemoteNotFound` if the path is a git repository or a file, or lies in no folder."""
        status = self._folder.status
        if status(".git") or all(map(status, ("HEAD", "refs", OBJECTS_FOLDER))):
            raise RemoteNotFound(
                f"{self.name} is an ordinary git repository, not a gitwal remote; "
                "name the remote's own directory, or drop `gitwal::` from the URL to reach this one with git"
            )
        root = status(ROOT)
        if root:
            if not root.is_folder:
                raise RemoteNotFound(f"{self.name} is not a directory; check the path")
            return
        parent = status(PARENT)
        if not parent or not parent.is_folder:
            raise RemoteNotFound(
                f"there is no gitwal remote at {self.name}, and the folder above it does not exist; "
                "check the path and that its disk is mounted"
            )

    def _write_atomically(self, parent: str, name: str, data: bytes) -> None:
        temporary = f"{parent}/{temporary_name()}"
        try:
            self._folder.create(temporary, data)
            try:
                self._folder.rename(temporary, f"{parent}/{name}")
            except FileNotFoundError:
                # Either a gc without a grace period cleared the file, or NFS repeated a rename that had worked.
                raise file_vanished(self._folder) from None
        except BaseException:
            with suppress(OSError):
                self._folder.remove(temporary)
            raise

    def _remove_temporary(self, parent: str, name: str, is_folder: bool) -> None:
        path = f"{parent}/{name}"
        if is_folder:
            # A swap's folder holds one file, of the same name.
            with suppress(FileNotFoundError):
                self._folder.remove(f"{path}/{name}")
            with suppress(OSError):  # That swap may be under way, and have put its file in just now.
                self._folder.remove_folder(path)
        else:
            with suppress(FileNotFoundError):
                self._folder.remove(path)

    @contextmanager
    def _explaining(self, verb: str) -> Iterator[None]:
        """Turn an `OSError` into the `GitwalError` "cannot VERB the remote: cause; next step"."""
        try:
            yield
        except OSError as error:
            raise _explain(f"cannot {verb} {self.name}: {error.strerror}", error) from error


def _object_path(id: str) -> str:
    if not is_content_id(id):
        raise ObjectDamaged(printable(id[:80]), "has a name that is no content id")
    return f"{OBJECTS_FOLDER}/{id}"


def _explain(problem: str, error: OSError) -> GitwalError:
    """Choose the kind of error and the next step by the error's code."""
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        denied = _denied_path(error)
        where = f", starting with {denied}" if denied else ""
        return AccessDenied(f"{problem}; check its permissions{where} (a team needs a folder that its group can write)")
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return StoreError(f"{problem}; free some disk space and try again")
    if error.errno == errno.ECONNRESET:
        return StoreUnavailable(f"{problem}; check the network and try again")
    if error.errno in (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.ECONNABORTED):
        return StoreUnavailable(f"{problem}; check the disk and try again")
    return StoreError(f"{problem}; check the path and that its disk is mounted")


def _denied_path(error: OSError) -> str:
    """The path that an error is about, fit to print. For a temporary file, which nobody can find, it is the folder."""
    path = error.filename2 or error.filename
    if not isinstance(path, str):
        return ""
    if TEMPORARY_PREFIX in path:
        path = os.path.dirname(path[: path.index(TEMPORARY_PREFIX)])
    return printable(path)
