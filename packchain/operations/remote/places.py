"""`gitwal remotes`: the remotes beneath a folder or a prefix."""

import os
from contextlib import suppress
from functools import partial
from urllib.parse import quote

from packchain.errors import AccessDenied, RemoteDamaged, RemoteNotFound, warn
from packchain.reports import FoundRemote
from packchain.stores.interface import OBJECTS_FOLDER, STATE_FILE, Store
from packchain.stores.location import BUCKET_SCHEMES, BUNDLE_ENGINE, ENGINE, Location, is_bundle_layout
from packchain.stores.named_files import Entry, NamedFiles
from packchain.tasks import map_ahead

MAX_DEPTH = 32
_LISTINGS_AT_ONCE = 16
# The folders that belong to a remote or to a git repository. They hold no other remote, and may be large.
_OWN_FOLDERS = (OBJECTS_FOLDER, "refs", "lfs")


def find_remotes(store: Store, place: Location) -> list[FoundRemote]:
    """Return the remotes at and beneath a place, sorted by path. Folders are listed level by level, many at once."""
    files = store.named_files()
    if place.scheme == "file" and not os.path.isdir(place.path):
        raise RemoteNotFound(f"{place} is not a folder; check the path and that its disk is mounted")
    found = []
    level = [""]
    for _ in range(MAX_DEPTH):
        next_level = []
        listings = map_ahead(partial(_list, files), level, _LISTINGS_AT_ONCE)
        for path, entries in zip(level, listings, strict=True):
            engine = _engine_at(files, path, {entry.name for entry in entries})
            if engine:
                found.append(FoundRemote(url=_url(place, path), path=path, engine=engine))
            next_level += [_join(path, name) for name in _folders_to_search(entries, is_remote=engine is not None)]
        # Like `find`, this follows no link: one may loop, or lead out of the place.
        level = [path for path in next_level if not _is_link(place, path)]
    if level:
        warn(f"folders more than {MAX_DEPTH} deep were not searched")
    return sorted(found, key=lambda remote: remote.path)


def _folders_to_search(entries: list[Entry], *, is_remote: bool) -> list[str]:
    skipped = {".git"}
    is_git_repository = any(entry.name == "HEAD" for entry in entries)
    if is_remote or is_git_repository:
        skipped.update(_OWN_FOLDERS)
    return [entry.name for entry in entries if entry.size is None and entry.name not in skipped]


def _is_link(place: Location, path: str) -> bool:
    return place.scheme == "file" and os.path.islink(os.path.join(place.path, path))


def _join(folder: str, name: str) -> str:
    return f"{folder}/{name}" if folder else name


def _engine_at(files: NamedFiles, path: str, names: set[str]) -> str | None:
    """Return the engine of the remote in a folder, or None if it holds none.

    Other programs have files called state.yaml and FORMAT too. So one that lacks its usual folder is read.
    """

    def start_of(name: str) -> bytes:
        with suppress(RemoteDamaged):
            return (files.read(_join(path, name)) or b"")[:200]
        return b""

    if STATE_FILE in names:
        if OBJECTS_FOLDER in names or ENGINE.encode() in start_of(STATE_FILE):
            return ENGINE
        return None
    if is_bundle_layout(names) and ("refs" in names or start_of("FORMAT").strip() == BUNDLE_ENGINE.encode()):
        return BUNDLE_ENGINE
    return None


def _list(files: NamedFiles, path: str) -> list[Entry]:
    """List a folder. One beneath the top that may not be read is skipped with a warning."""
    try:
        return files.entries(path)
    except AccessDenied as error:
        if not path:
            raise
        warn(f"skipping {path!r}: {error}")
        return []


def _url(place: Location, path: str) -> str:
    """Return the address of a folder beneath the place, with the place's options."""
    if place.scheme == "file":
        return os.path.normpath(os.path.join(place.path, path))
    parts = (place.path.removesuffix("/."), path)
    full_path = "/".join(part for part in parts if part)
    if place.scheme not in BUCKET_SCHEMES:  # Only a bucket's prefix is read without percent-decoding.
        full_path = full_path.replace("%", "%25").replace("?", "%3F")
    url = f"{place.scheme}://{place.host}/{full_path}"
    if place.options:
        url += "?" + "&".join(f"{name}={quote(value, ':/')}" for name, value in place.options.items())
    return url
