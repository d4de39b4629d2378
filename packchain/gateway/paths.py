"""From the name in a request to a remote's true path beneath the place."""

import os
from pathlib import PurePath, PurePosixPath
from typing import NamedTuple

from packchain.settings import Settings
from packchain.stores.backends.directory.folder import ROOT
from packchain.stores.backends.ssh.folder import SftpFolder
from packchain.stores.location import Location

_MAX_NAME_LENGTH = 1024
_MAX_PART_BYTES = 255


class Candidate(NamedTuple):
    """Where the remote that a request names may be. Nothing says yet that there is one."""

    spelling: str
    """The name that led here: the one in the request, or that with `.git` added or removed."""
    name: str
    """The true path beneath the place, with links resolved. Rights go by this."""
    location: Location


class PathResolver:
    """Resolves names beneath one place. No name leads out of it."""

    def __init__(self, place: Location, settings: Settings) -> None:
        self._place = place
        self._host = SftpFolder(place, settings) if place.scheme == "ssh" else None

    def close(self) -> None:
        if self._host:
            self._host.close()

    def candidates(self, asked: str) -> list[Candidate]:
        """The name as it was asked for, and then its twin with or without `.git`."""
        twin = asked.removesuffix(".git") if asked.endswith(".git") else f"{asked}.git"
        found: dict[str, Candidate] = {}
        for spelling in (asked, twin):
            name = self._true_path(spelling) if _is_plain_path(spelling) else None
            if name is not None:
                found.setdefault(name, Candidate(spelling, name, self._location_of(name)))
        return list(found.values())

    def _true_path(self, spelling: str) -> str | None:
        """The path with links resolved, or None if it leads out of the place."""
        if self._place.scheme == "file":
            path = os.path.realpath(os.path.join(self._place.path, *spelling.split("/")))
            return _relative(PurePath(path), PurePath(self._place.path))
        if self._host is None:
            return spelling  # Buckets and Dropbox have no links.
        top = self._host.real_path(ROOT)
        path_on_host = self._host.real_path(spelling or ROOT)
        if top is None or path_on_host is None:
            return None
        return _relative(PurePosixPath(path_on_host), PurePosixPath(top))

    def _location_of(self, name: str) -> Location:
        if self._place.scheme == "file":
            path = str(PurePath(self._place.path, name))
        else:
            path = "/".join(filter(None, (self._place.path, name)))
        return self._place._replace(path=path)


def _relative(path: PurePath, top: PurePath) -> str | None:
    return "/".join(path.relative_to(top).parts) if path.is_relative_to(top) else None


def _is_plain_path(name: str) -> bool:
    """Whether the name has one meaning on every store. The empty name is the place itself."""
    if len(name) > _MAX_NAME_LENGTH or not name.isprintable() or "\\" in name:
        return False
    parts = name.split("/") if name else []
    return all(part not in ("", ".", "..") and len(os.fsencode(part)) <= _MAX_PART_BYTES for part in parts)
