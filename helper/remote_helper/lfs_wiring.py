"""When the helper sees to git-lfs. The work is in `gitwal_helper.lfs`, which is loaded only when there is some."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from packchain.system import find_program
from packchain.text import as_path, is_true

if TYPE_CHECKING:
    from gitwal_helper.lfs.pre_push import PushRouting
    from packchain.chains.state.session import Snapshot
    from packchain.git.repository import Repository
    from packchain.operations.engines.interface import Engine
    from packchain.operations.engines.last_seen import LastSeen

_HOOK_BYTES_READ = 1 << 16


class LfsWiring:
    """What one conversation does about git-lfs. The repository comes from a function, as an idle fetch opens none."""

    def __init__(self, repository: Callable[[], Repository], remote: str, url: str, last_seen: LastSeen) -> None:
        self._repository = repository
        self._remote = remote
        self._url = url
        self._last_seen = last_seen
        self._routing: PushRouting | None = None

    def set_up(self, *, push: bool) -> None:
        """Write the lasting settings. That takes a git process, so it is repeated only when the config has changed."""
        occasion = f"lfs {push} {self._remote} {self._url}"
        if self._last_seen.config_changed_since(occasion) and find_program("git-lfs"):
            from gitwal_helper.lfs.setup import set_up_lfs

            if set_up_lfs(self._repository(), self._remote, self._url, push=push):
                self._last_seen.note_config(occasion)

    def may_run_in_hook(self) -> bool:
        """Whether git-lfs has ever run in this repository, or the pre-push hook mentions it."""
        if os.path.isdir(self._repository().lfs_folder):
            return True
        with suppress(OSError), open(self._hook_path(), "rb") as hook:
            return b"lfs" in hook.read(_HOOK_BYTES_READ)
        return False

    def before_hook(self, engine: Engine, listed: Snapshot) -> None:
        """Route this push's LFS files, or refuse the push."""
        from gitwal_helper.lfs.pre_push import PushRouting

        repository = self._repository()
        is_hook_in_config = any(key.startswith("hook.") for key in repository.config)  # Newer gits allow that.
        has_hook = os.path.exists(self._hook_path()) or is_hook_in_config
        self._routing = PushRouting(repository, self._remote, self._url, has_hook=has_hook)
        self._routing.begin(engine, listed)

    def after_hook(self) -> None:
        """End the routing, now that git has spoken again."""
        if self._routing:
            self._routing.end()

    def close(self) -> None:
        if self._routing:
            self._routing.abort()

    def files_belong_on(self, engine: Engine, listed: Snapshot) -> bool:
        """Whether the push must see to it that this remote has the LFS files that the new commits point to."""
        repository = self._repository()
        uses_lfs = os.path.isdir(repository.lfs_folder) or engine.has_lfs_files(listed)
        if not uses_lfs or is_true(os.environ.get("GIT_LFS_SKIP_PUSH")):
            return False
        from packchain.operations.lfs.endpoint import separate_lfs_url
        from packchain.operations.remote.addresses import lfs_stores, locate_as_git
        from packchain.operations.remote.connect import resolve

        if separate_lfs_url(repository, self._remote, push=True) is None:
            return True
        # The separate URL may name this very remote.
        session = engine.session
        urls = lfs_stores(repository, self._remote, push=True)
        return any(resolve(locate_as_git(repository, url), session.settings) == session.location for url in urls)

    def _hook_path(self) -> str:
        repository = self._repository()
        configured = os.path.expanduser(as_path(repository.config.get("core.hookspath", "")))
        return os.path.join(configured or os.path.join(repository.layout.folder, "hooks"), "pre-push")
