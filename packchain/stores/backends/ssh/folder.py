"""The directory store's folder, over SFTP."""

import errno
import posixpath
import stat
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from io import BytesIO
from typing import IO, TYPE_CHECKING

from packchain.errors import warn
from packchain.settings import Settings
from packchain.stores.backends.directory.folder import PARENT, ROOT, TEAM_FOLDER, Folder, Status, check_stored_data
from packchain.stores.location import Location
from packchain.text import to_bytes

from .login import Login, ssh_command

if TYPE_CHECKING:
    from .session import SftpSession


class SftpFolder(Folder):
    """It logs in once, and again only if the connection drops."""

    needs_fence = True

    def __init__(self, location: Location, settings: Settings) -> None:
        if not find_spec("asyncssh"):
            from packchain.extras import missing_extra

            raise missing_extra("remotes over SSH need", "ssh")
        self.name = self.site = str(location)
        self._root = location.path[2:] if location.path.startswith("~/") else f"/{location.path}"
        self._command = ssh_command(location.host, settings)
        self._last: SftpSession | None = None
        self._connecting = threading.Lock()
        self._is_probed = False

    def check_fit(self) -> None:
        from .probe import probe

        probe(self)
        self._is_probed = True
        if not self._session.channel.can_sync:
            warn(f"the server of {self.name} cannot sync files, so a power cut there can lose the last pushes")

    def locked(self) -> AbstractContextManager[None]:
        """A server without OpenSSH's extensions is some other make, so every command that writes tries it first."""
        if not self._session.channel.can_sync and not self._is_probed:
            self.check_fit()
        return nullcontext()

    def status(self, path: str) -> Status | None:
        return self._session.status(self._path(path))

    def entries(self, path: str) -> Iterator[tuple[str, Status]]:
        return self._session.entries(self._path(path))

    def read(self, path: str) -> bytes:
        self._session.download(self._path(path), sink := BytesIO(), check_stored_data)
        return sink.getvalue()

    def copy_to(self, path: str, sink: IO[bytes]) -> None:
        self._session.download(self._path(path), sink, lambda *_: None)

    def create_from(self, path: str, source: IO[bytes]) -> None:
        self._session.create(self._path(path), source)

    def create_if_absent(self, path: str, data: bytes) -> None:
        try:
            self.create(path, data)
        except OSError as error:
            # SFTP fails alike for a full disk and for a name that is taken, or was until a moment ago.
            if error.errno == errno.ENOSPC:
                raise FileExistsError from None
            raise

    def create_with_folder(self, path: str, data: bytes) -> None:
        self._session.create(self._path(path), BytesIO(data), with_folder=True)

    def make_folder(self, path: str) -> None:
        rights = self._session.rights
        if path == ROOT and (parent := self.status(PARENT)):
            rights = parent if parent.mode & TEAM_FOLDER == TEAM_FOLDER else None
        try:
            self._session.make_folder(self._path(path), rights)
        except OSError as error:
            if error.errno != errno.ECONNRESET and (found := self.status(path)) and stat.S_ISDIR(found.mode):
                raise FileExistsError from None
            raise
        if path == ROOT:
            self._session.rights = self.status(ROOT)

    def rename(self, source: str, target: str) -> None:
        paths = self._path(source), self._path(target)
        self._session.channel.call(lambda client: client.posix_rename(*paths), errno.ENOTEMPTY)

    def remove(self, path: str) -> None:
        self._session.channel.call(lambda client: client.remove(self._path(path)), errno.EPERM)

    def remove_folder(self, path: str) -> None:
        self._session.channel.call(lambda client: client.rmdir(self._path(path)), errno.ENOTEMPTY)

    def tidy_folder(self, path: str) -> None:
        if self._last and self._last.channel.is_open:
            self._last.remove_folder_soon(self._path(path))

    def sync(self, path: str) -> None:
        self._session.sync(self._path(path))

    def close(self) -> None:
        if self._last:
            self._last.channel.close()

    @property
    def _session(self) -> "SftpSession":
        with self._connecting:
            if not self._last or not self._last.channel.is_open:
                login = Login(self._command, self.name)
                # Imported while ssh logs in.
                from .channel import Channel
                from .session import SftpSession

                channel = Channel(login, self.name, worked_before=self._last is not None)
                self._last = SftpSession(channel, self._path(ROOT))
            return self._last

    def _path(self, path: str) -> bytes:
        return to_bytes(posixpath.normpath(posixpath.join(self._root, path)))
