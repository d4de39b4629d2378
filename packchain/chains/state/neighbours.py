"""What else lies at an address that has no remote. It tells a mistyped address from one that is meant to be new."""

import os
from collections.abc import Collection
from contextlib import suppress

from packchain.errors import GitwalError, warn
from packchain.stores.interface import OBJECTS_FOLDER, STATE_FILE, Store
from packchain.stores.location import Location, is_bundle_layout
from packchain.text import printable
from packchain.wording import some_of

# The search is only for a hint, so it must end soon even at the top of a disk or a bucket.
_MAX_LISTINGS = 20
_MAX_DEPTH = 3
# What an unfinished or simultaneous creation leaves, and what systems put into an empty folder.
_OWN_PREFIXES = (".gitwal-", STATE_FILE, "state.lock", "state.swap")
_CLUTTER = (OBJECTS_FOLDER, "lost+found", ".DS_Store", "Thumbs.db", "desktop.ini", ".keep", ".gitkeep")


def warn_of_neighbours(store: Store, location: Location, names: Collection[str]) -> None:
    """Warn if a remote is about to be created above other remotes, among other files, or in a work tree.

    `names` are those at the top of the address. The store is asked nothing more unless one of them is foreign.
    """
    foreign = sorted(name for name in names if name not in _CLUTTER and not name.startswith(_OWN_PREFIXES))
    if foreign:
        remotes = remotes_beneath(store)
        held = f"remotes beneath it ({some_of(remotes)})" if remotes else f"other files ({some_of(foreign)})"
        warn(f"{store.name} already has {held}; a new remote belongs in a folder of its own, like {store.name}/NAME")
    if location.scheme == "file" and (work_tree := _work_tree_above(location.path)):
        warn(
            f"{store.name} is inside the work tree {printable(work_tree)}, where `git clean` would delete it; "
            "keep a remote in a folder outside"
        )


def remotes_beneath(store: Store) -> list[str]:
    """Return the relative paths of the nearest remotes beneath an address. It may miss some; it never fails."""
    found = []
    waiting = [""]
    for _ in range(_MAX_LISTINGS):
        if not waiting:
            break
        folder = waiting.pop(0)
        with suppress(GitwalError):
            entries = store.named_files().entries(folder.rstrip("/"))
            names = {entry.name for entry in entries}
            if folder and (STATE_FILE in names or is_bundle_layout(names)):
                found.append(folder.rstrip("/"))
            elif folder.count("/") < _MAX_DEPTH:
                subfolders = sorted(entry.name for entry in entries if entry.size is None)
                waiting += [f"{folder}{name}/" for name in subfolders if not name.startswith(".")]
    return found


def _work_tree_above(path: str) -> str | None:
    """Return the nearest folder above `path` that has a `.git`. A home folder under git does not count."""
    while path != os.path.dirname(path):
        path = os.path.dirname(path)
        if os.path.exists(os.path.join(path, ".git")) and path != os.path.expanduser("~"):
            return path
    return None
