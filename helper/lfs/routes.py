"""Routes: settings that lead git-lfs to the agent for the length of one push.

A route is one value of `remote.<name>.lfspushurl`, which holds the id of its push. Git config allows a key many values,
so pushes that run side by side each add and remove their own. A route names no address: the agent looks the remote up.

A route that is removed too early lets git-lfs send the files to another server, while one that stays too long can only
make it fail. So when in doubt, a route stays. Its push keeps a lock file, by which others can tell that it has died.
"""

import os
import re
import sys
import time
from collections.abc import Collection
from contextlib import ExitStack, suppress

from packchain.git.repository import Repository
from packchain.operations.lfs.endpoint import ROUTE_PREFIX
from packchain.system import job_id, machine_name, try_lock
from packchain.text import as_path

from .local_config import change_config

# No pre-push hook runs for this long.
_ABANDONED_SECONDS = 24 * 3600


class Route:
    """The route of this process's push, for one remote."""

    def __init__(self, repository: Repository, remote: str) -> None:
        self._repository = repository
        self._key = f"remote.{remote}.lfspushurl"
        self._id = os.urandom(8).hex()
        self._lock = ExitStack()
        self._is_in_config = False

    def add(self, *, wait: bool = False) -> bool:
        """Write the route, and return whether that succeeded. `wait` is as in `change_config`."""
        try:
            self._take_lock()
        except OSError:
            return False
        value = ROUTE_PREFIX + self._id
        self._is_in_config = change_config(self._repository, "--add", "--", self._key, value, wait=wait)
        return self._is_in_config

    def remove(self) -> None:
        """Call this only once the pre-push hook has ended. If the config stays locked, a later command does it."""
        self._lock.close()
        if self._is_in_config:
            _remove_route(self._repository, self._key, self._id, wait=True)
        else:
            _remove_lock_file(self._repository, self._id)

    def _take_lock(self) -> None:
        path = _lock_path(self._repository, self._id)
        with suppress(FileExistsError):
            os.mkdir(os.path.dirname(path))
            self._repository.share(os.path.dirname(path))
        file = self._lock.enter_context(open(path, "xb", buffering=0))  # noqa: SIM115
        self._repository.share(path)
        file.write(os.fsencode(f"{job_id()} {machine_name()}"))
        with suppress(OSError):  # Where the file system has no locks, the job still shows that the push is alive.
            try_lock(file.fileno())


def remove_abandoned_routes(repository: Repository) -> None:
    """Remove the routes of pushes of which nothing runs any more. A hook can outlive both git and the helper."""
    for key, id in _routes(repository):
        path = _lock_path(repository, id)
        if not _is_locked(path) and _job_has_ended(path):
            _remove_route(repository, key, id)


def remove_routes_of_killed_pushes(repository: Repository, remotes: Collection[str]) -> bool:
    """For remotes that are no longer gitwal's, remove the routes whose helper is gone. Returns whether any went."""
    keys = [f"remote.{remote}.lfspushurl" for remote in remotes]
    removed = False
    for key, id in _routes(repository):
        if key in keys and not _is_locked(_lock_path(repository, id)):
            removed |= _remove_route(repository, key, id, wait=True)
    return removed


def _routes(repository: Repository) -> list[tuple[str, str]]:
    """The key and the push's id of every route."""
    listing = repository.try_run("config", "--local", "-z", "--get-regexp", r"^remote\..*\.lfspushurl$") or ""
    return re.findall(rf"([^\0\n]+)\n{re.escape(ROUTE_PREFIX)}([0-9a-f]+)\0", as_path(listing))


def _remove_route(repository: Repository, key: str, id: str, *, wait: bool = False) -> bool:
    is_removed = change_config(repository, "--fixed-value", "--unset", "--", key, ROUTE_PREFIX + id, wait=wait)
    if is_removed:
        _remove_lock_file(repository, id)
    return is_removed


def _lock_path(repository: Repository, id: str) -> str:
    return os.path.join(repository.layout.folder, "gitwal", f"route-{id}")


def _remove_lock_file(repository: Repository, id: str) -> None:
    with suppress(OSError):
        os.unlink(_lock_path(repository, id))


def _is_locked(path: str) -> bool:
    with suppress(OSError), open(path, "r+b") as file:
        return not try_lock(file.fileno())
    return False


def _job_has_ended(path: str) -> bool:
    """Whether the process group that the lock file names is gone. On Windows, or from afar, only its age can tell."""
    try:
        with open(path, "rb") as file:
            job, _, machine = os.fsdecode(file.read()).partition(" ")
            age = time.time() - os.fstat(file.fileno()).st_mtime
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    if sys.platform != "win32" and machine == machine_name():
        try:
            os.killpg(int(job), 0)  # Signal 0 only asks whether the group exists.
        except ProcessLookupError:
            return True
        except (OSError, ValueError):
            pass  # It is another user's, or the file is damaged.
    return age > _ABANDONED_SECONDS
