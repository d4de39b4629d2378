"""The folder in Dropbox that holds one remote: the file operations that the store and its named files share."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, TypeVar

from packchain.errors import AccessDenied, Refused
from packchain.stores.interface import STATE_FILE
from packchain.stores.location import HOME_ROOT, TEAM_ROOT, Location
from packchain.trace import trace

from .accounts import DEFAULT_ACCOUNT, find_credentials
from .client import Client
from .failures import Refusal
from .sdk import sdk

Result = TypeVar("Result")

ABSENT = ("not_found", "not_file", "not_folder")
"""The tags by which Dropbox says that a path does not lead to what was asked for."""


class DropboxFolder:
    """A remote's folder. Names are relative to it, and failures are `GitwalError`s."""

    def __init__(self, location: Location) -> None:
        self._location = location
        in_team_space = location.options.get("root") == TEAM_ROOT
        # With another root the same path is another remote, so the address for messages includes it.
        self.name = f"{location}?root={TEAM_ROOT}" if in_team_space else str(location)
        account = location.host.removesuffix("@") or DEFAULT_ACCOUNT
        self.client = Client(find_credentials(account), self.name, in_team_space=in_team_space)

    def path(self, name: str) -> str:
        """The path of a file or folder as the API spells it. That of the top of Dropbox is empty."""
        return "".join(f"/{part}" for part in (self._location.path, name.rstrip("/")) if part)

    def check_not_meant_for_team(self) -> None:
        """Refuse to create a remote in the member's own folder if its path starts with a folder of the team space.

        Each member who pushed to that URL would get a private remote, and none would notice.
        """
        if "root" in self._location.options or not self._location.path:
            return
        top_folder = "/" + self._location.path.partition("/")[0]
        try:
            is_team_path = self.client.team_space_has_folder(top_folder)
        except AccessDenied as error:
            trace(f"the token cannot tell whether a team space has {top_folder}: {error}")
            return
        # A private remote that is there already keeps its URL.
        if is_team_path and not self.find_file(STATE_FILE):
            raise Refused(
                f"{self.name} would be created in your private folder, though your team space has the folder "
                f"{top_folder}; add ?root={TEAM_ROOT} to the URL to share it there, "
                f"or ?root={HOME_ROOT} to keep it private"
            )

    def find_file(self, name: str) -> Any:
        """A file's `FileMetadata`. None if nothing, or a folder, has that name."""
        try:
            found = self.client.call(lambda api: api.files_get_metadata(self.path(name)), ABSENT)
        except Refusal:
            return None
        return found if isinstance(found, sdk.files.FileMetadata) else None

    def entries(self, folder: str) -> Iterator[Any]:
        """The metadata of each entry of a folder. A folder that is not there has none."""
        try:
            page = self.client.call(lambda api: api.files_list_folder(self.path(folder)), ABSENT)
        except Refusal:
            return
        yield from page.entries
        while page.has_more:
            page = self._next_page(page.cursor)
            yield from page.entries

    def download(self, name: str, receive: Callable[[Any, Any], Result]) -> Result | None:
        """Give a file's metadata and its HTTP response to `receive`, and return its result. None for no file."""

        def request(api: Any) -> Result:
            metadata, response = api.files_download(self.path(name))
            with closing(response):
                return receive(metadata, response)

        try:
            return self.client.call(request, ABSENT)
        except Refusal:
            return None

    def overwrite(self, name: str, data: bytes) -> None:
        """Write a file in one request, whether or not it exists."""
        mode = sdk.files.WriteMode.overwrite
        self.client.call(lambda api: api.files_upload(data, self.path(name), mode, autorename=False, mute=True))

    def write_if(self, name: str, data: bytes, expected_revision: str | None) -> str:
        """Write a file if it has that revision (None: if it is not there), and return the new revision.

        Otherwise it raises a `Refusal` with the tag `conflict`.
        """
        modes = sdk.files.WriteMode
        mode = modes.add if expected_revision is None else modes.update(expected_revision)

        def request(api: Any) -> Any:
            # Without `strict_conflict`, Dropbox sees no conflict in a deleted file, or in equal content.
            return api.files_upload(data, self.path(name), mode, autorename=False, mute=True, strict_conflict=True)

        return str(self.client.call(request, ("conflict",)).rev)

    def commit_info(self, name: str) -> Any:
        """The argument that turns an upload session into that file, whether or not it exists."""
        return sdk.files.CommitInfo(self.path(name), sdk.files.WriteMode.overwrite, autorename=False, mute=True)

    def _next_page(self, cursor: str) -> Any:
        return self.client.call(lambda api: api.files_list_folder_continue(cursor))
