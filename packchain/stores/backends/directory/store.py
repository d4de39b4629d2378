"""A store in a folder."""

import errno
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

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

from .folder import PARENT, ROOT, Folder, NotStoredData, is_temporary, temporary_name

if TYPE_CHECKING:
    from packchain.stores.named_files import NamedFiles


class DirectoryStore(Store):
    def __init__(self, folder: Folder) -> None:
        self.name = folder.name
        self.site = folder.site
        self._folder = folder
        self._unsynced = False

    @property
    def needs_fence(self) -> bool:
        return self._folder.needs_fence

    def prepare(self) -> None:
        with self._explaining("create"):
            self._refuse_unfit_place()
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
            try:
                data = self._folder.read_newest(STATE_FILE)
            except (FileNotFoundError, NotADirectoryError):
                self._refuse_unfit_place()
                return None
            except NotStoredData as problem:
                raise StateDamaged(str(problem)) from None
        return StoredState(data, content_id(data))

    def swap_state(self, data: bytes, expected: str | None) -> str:
        from .swap import swap

        def compare() -> None:
            current = self.read_state()
            if (current.version if current else None) != expected:
                raise SwapConflict

        with self._explaining("write to"):
            swap(self._folder, data, compare)
        try:
            self._folder.sync(ROOT)
        except OSError as error:
            # Final, since a caller that read again would see the swap and take it for durable.
            raise StoreError(
                f"the change to {self.name} is made but may not survive a crash ({error.strerror}); check the disk"
            ) from error
        return content_id(data)

    def write(self, data: bytes) -> str:
        id = content_id(data)
        with self._explaining("write to"):
            try:
                self._put(OBJECTS_FOLDER, id, data)
            except FileNotFoundError:
                with suppress(FileExistsError):  # Copying tools drop empty folders.
                    self._folder.make_folder(OBJECTS_FOLDER)
                self._put(OBJECTS_FOLDER, id, data)
        self._unsynced = True
        return id

    def flush(self) -> None:
        if self._unsynced:
            with self._explaining("write to"):
                self._folder.sync(OBJECTS_FOLDER)
            self._unsynced = False

    def read(self, id: str) -> bytes:
        with self._explaining("read"):
            try:
                return verified(id, self._folder.read(_path(id)))
            except FileNotFoundError:
                raise ObjectMissing(id) from None
            except NotStoredData as problem:
                raise ObjectDamaged(id, str(problem)) from None

    def exists(self, id: str) -> bool:
        with self._explaining("read"):
            status = self._folder.status(_path(id))
        return status is not None and stat.S_ISREG(status.mode)

    def delete(self, ids: Sequence[str]) -> None:
        with self._explaining("delete from"):
            for id in ids:
                with suppress(FileNotFoundError):
                    self._folder.remove(_path(id))

    def list_objects(self) -> Iterator[StoredObject]:
        with self._explaining("read"):
            for name, status in self._folder.entries(OBJECTS_FOLDER):
                if is_content_id(name) and stat.S_ISREG(status.mode):
                    yield StoredObject(name, status.size)

    def clear_unfinished(self, before: float) -> int:
        with self._explaining("delete from"):
            stale = [
                (f"{parent}/{name}", name, status)
                for parent in (ROOT, OBJECTS_FOLDER)
                for name, status in self._folder.entries(parent)
                if is_temporary(name) and status.modified <= before
            ]
            for path, name, status in stale:
                with suppress(FileNotFoundError):
                    self._folder.remove(f"{path}/{name}" if stat.S_ISDIR(status.mode) else path)
                if stat.S_ISDIR(status.mode):
                    with suppress(OSError):  # Its swap may be under way, and fill it just now.
                        self._folder.remove_folder(path)
        return len(stale)

    def named_files(self) -> "NamedFiles":
        from .files import FolderFiles

        return FolderFiles(self._folder, self._explaining)

    def set_aside(self, bad_state: bytes) -> str:
        with self._explaining("write to"):
            self._put(ROOT, aside_name(bad_state), bad_state)
        return aside_name(bad_state)

    def close(self) -> None:
        self._folder.close()

    def _refuse_unfit_place(self) -> None:
        status = self._folder.status
        if status(".git") or (status("HEAD") and status("refs") and status(OBJECTS_FOLDER)):
            raise RemoteNotFound(
                f"{self.name} is an ordinary git repository, not a gitwal remote; "
                "drop `gitwal::` from the URL or name another directory"
            )
        if (root := status(ROOT)) and not stat.S_ISDIR(root.mode):
            raise RemoteNotFound(f"{self.name} is not a directory; check the path")
        if not root and not ((parent := status(PARENT)) and stat.S_ISDIR(parent.mode)):
            raise RemoteNotFound(
                f"there is no gitwal remote at {self.name}, and the folder above it does not exist; "
                "check the path and that its disk is mounted"
            )

    def _put(self, parent: str, name: str, data: bytes) -> None:
        temporary = f"{parent}/{temporary_name()}"
        try:
            self._folder.create(temporary, data)
            try:
                self._folder.rename(temporary, f"{parent}/{name}")
            except FileNotFoundError:
                # Either a collector without grace cleared the file, or NFS replayed a rename that had worked.
                raise StoreUnavailable(f"a file vanished from {self.name} as it was written; try again") from None
        except BaseException:
            with suppress(OSError):
                self._folder.remove(temporary)
            raise

    @contextmanager
    def _explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise _explain(f"cannot {verb} {self.name}: {error.strerror}", error.errno) from error


def _path(id: str) -> str:
    if not is_content_id(id):
        raise ObjectDamaged(printable(id[:80]), "has a name that is no content id")
    return f"{OBJECTS_FOLDER}/{id}"


def _explain(problem: str, code: int | None) -> GitwalError:
    if code in (errno.EACCES, errno.EPERM, errno.EROFS):
        return AccessDenied(f"{problem}; check its permissions (a team needs a folder that its group can write)")
    if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return StoreError(f"{problem}; free some disk space and try again")
    if code == errno.ECONNRESET:
        return StoreUnavailable(f"{problem}; check the network and try again")
    if code in (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.ECONNABORTED):
        return StoreUnavailable(f"{problem}; check the disk and try again")
    return StoreError(f"{problem}; check the path and that its disk is mounted")
