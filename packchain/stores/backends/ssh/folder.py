"""The directory store's folder, over SFTP."""

import errno
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from importlib.util import find_spec
from io import BytesIO
from typing import IO, TYPE_CHECKING

from packchain.errors import warn
from packchain.extras import missing_extra
from packchain.settings import Settings
from packchain.stores.backends.directory.folder import PARENT, ROOT, Folder, Status, check_stored_data
from packchain.stores.location import Location

from .command import ssh_command
from .probe import probe
from .process import SshProcess

if TYPE_CHECKING:
    from .session import SftpSession


class SftpFolder(Folder):
    """A `Folder` on another machine. It logs in on first use, and again only if the connection drops."""

    needs_fence = True  # SFTP has no `flock`.

    def __init__(self, location: Location, settings: Settings) -> None:
        if not find_spec("asyncssh"):
            raise missing_extra("remotes over SSH need", "ssh")
        self.name = str(location)
        self.site = self.name
        self._url_path = location.path
        self._command = ssh_command(location.host, settings)
        self._latest_session: SftpSession | None = None
        self._connecting = threading.Lock()
        self._is_probed = False

    def check_fit(self) -> None:
        probe(self)
        self._is_probed = True
        if not self._session.channel.can_sync:
            warn(f"the server of {self.name} cannot sync files, so a power cut there can lose the last pushes")

    def locked(self) -> AbstractContextManager[None]:
        """Takes no lock. It probes a server that lacks OpenSSH's `fsync`, since that is of some unknown make."""
        if not self._session.channel.can_sync and not self._is_probed:
            self.check_fit()
        return nullcontext()

    def status(self, path: str) -> Status | None:
        return self._session.status(path)

    def real_path(self, path: str) -> str | None:
        """The absolute path on the server, with links resolved. None if nothing is there."""
        return self._session.real_path(path)

    def entries(self, path: str) -> Iterator[tuple[str, Status]]:
        return self._session.entries(path)

    def read(self, path: str) -> bytes:
        sink = BytesIO()
        self._session.download(path, sink, check_stored_data)
        return sink.getvalue()

    def copy_to(self, path: str, sink: IO[bytes]) -> None:
        self._session.download(path, sink)

    def create_from(self, path: str, source: IO[bytes]) -> None:
        self._session.create(path, source)

    def create_if_absent(self, path: str, data: bytes) -> None:
        try:
            self.create(path, data)
        except OSError as error:
            # SFTP fails alike for a full disk and for a name that is taken, or was until a moment ago.
            if error.errno == errno.ENOSPC:
                raise FileExistsError from None
            raise

    def create_with_folder(self, path: str, data: bytes) -> None:
        self._session.create_with_folder(path, BytesIO(data))

    def make_folder(self, path: str) -> None:
        if path != ROOT:
            self._make_folder(path, self._session.root_status)
            return
        parent = self.status(PARENT)
        self._make_folder(ROOT, parent if parent and parent.is_team_folder else None)
        self._session.root_status = self.status(ROOT)

    def make_parent_folders(self) -> None:
        missing = []
        ancestor = PARENT
        for _ in range(self._url_path.count("/")):
            if self.status(ancestor):
                break
            missing.append(ancestor)
            ancestor = f"{ancestor}/{PARENT}"
        for path in reversed(missing):
            with suppress(FileExistsError):
                self._make_folder(path, None)
            self.sync(f"{path}/{PARENT}")

    def rename(self, source: str, target: str) -> None:
        self._session.rename(source, target)

    def remove(self, path: str) -> None:
        self._session.remove(path)

    def remove_folder(self, path: str) -> None:
        self._session.remove_folder(path)

    def tidy_folder(self, path: str) -> None:
        # An empty folder is not worth another login.
        if self._latest_session and self._latest_session.channel.is_open:
            self._latest_session.remove_folder_in_background(path)

    def sync(self, path: str) -> None:
        try:
            self._session.sync_folder(path)
        except ConnectionResetError:
            # The sync after a swap is repeated by no caller. This logs in again.
            self._session.sync_folder(path)

    def close(self) -> None:
        if self._latest_session:
            self._latest_session.channel.close()

    def _make_folder(self, path: str, shared_like: Status | None) -> None:
        try:
            self._session.make_folder(path, shared_like)
        except OSError as error:
            if error.errno == errno.ECONNRESET:
                raise
            # SFTP has no code for a name that is taken.
            found = self.status(path)
            if found and found.is_folder:
                raise FileExistsError from None
            raise

    @property
    def _session(self) -> "SftpSession":
        """The open session. It logs in if there is none."""
        with self._connecting:
            if not self._latest_session or not self._latest_session.channel.is_open:
                self._latest_session = self._log_in()
            return self._latest_session

    def _log_in(self) -> "SftpSession":
        ssh = SshProcess(self._command, self.name)
        # Asyncssh is slow to import, so that happens while ssh logs in.
        from .channel import Channel
        from .session import SftpSession

        channel = Channel(ssh, self.name, is_reconnect=self._latest_session is not None)
        try:
            return SftpSession(channel, self._url_path)
        except Exception:
            channel.close()
            raise
