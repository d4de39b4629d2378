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
# A remote's own folders, and a git repository's.
_INNARDS = (OBJECTS_FOLDER, "refs", "lfs")


def find_remotes(store: Store, place: Location) -> list[FoundRemote]:
    files = store.named_files()
    if place.scheme == "file" and not os.path.isdir(place.path):
        raise RemoteNotFound(f"{place} is not a folder; check the path and that its disk is mounted")
    found, level = [], [""]
    for _ in range(MAX_DEPTH):
        below = []
        for path, entries in zip(level, map_ahead(partial(_list, files), level, _LISTINGS_AT_ONCE), strict=True):
            names = {entry.name for entry in entries}
            engine = _engine_at(files, path, names)
            if engine:
                found.append(FoundRemote(url=_url(place, path), path=path, engine=engine))
            passed = _INNARDS if engine or "HEAD" in names else ()
            folders = (entry.name for entry in entries if entry.size is None and entry.name not in (".git", *passed))
            below += [f"{path}/{name}".lstrip("/") for name in folders]
        # As `find` does, since a link may loop, or lead out of the place.
        level = [path for path in below if place.scheme != "file" or not os.path.islink(os.path.join(place.path, path))]
    if level:
        warn(f"folders more than {MAX_DEPTH} deep were not searched")
    return sorted(found, key=lambda remote: remote.path)


def _engine_at(files: NamedFiles, path: str, names: set[str]) -> str | None:
    """Other programs have files of these names too, so one that stands alone is read."""

    def start_of(name: str) -> bytes:
        with suppress(RemoteDamaged):
            return (files.read(f"{path}/{name}".lstrip("/")) or b"")[:200]
        return b""

    if STATE_FILE in names:
        return ENGINE if OBJECTS_FOLDER in names or ENGINE.encode() in start_of(STATE_FILE) else None
    is_ours = is_bundle_layout(names) and ("refs" in names or start_of("FORMAT").strip() == BUNDLE_ENGINE.encode())
    return BUNDLE_ENGINE if is_ours else None


def _list(files: NamedFiles, path: str) -> list[Entry]:
    try:
        return files.entries(path)
    except AccessDenied as error:
        if not path:
            raise
        warn(f"skipping {path!r}: {error}")
        return []


def _url(place: Location, path: str) -> str:
    if place.scheme == "file":
        return os.path.normpath(os.path.join(place.path, path))
    full = "/".join(filter(None, (place.path.removesuffix("/."), path)))
    spelt = full if place.scheme in BUCKET_SCHEMES else full.replace("%", "%25").replace("?", "%3F")
    options = "&".join(f"{name}={quote(value, ':/')}" for name, value in place.options.items())
    return f"{place.scheme}://{place.host}/{spelt}{'?' * bool(options)}{options}"
