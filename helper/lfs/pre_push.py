"""Making sure, before git runs the pre-push hook, that git-lfs will send the push's files where they belong.

The hook uploads before the helper hears which refs are pushed. So this is the last moment at which a push can be
refused with nothing sent.
"""

import os
import select
import sys

from packchain.chains.state.session import Snapshot
from packchain.errors import Refused
from packchain.git.repository import Repository
from packchain.operations.engines.interface import Engine
from packchain.operations.lfs.endpoint import ROUTE_PREFIX, names_in_pre_push, server_setting, uploads_reach_agent

from .routes import Route
from .separate_server import check_separate_server
from .setup import register_agent
from .through_proxy import as_typed_for_proxy, gitwal_urls

_HOOK_EXIT_SECONDS = 2.0


class PushRouting:
    """The routing of one push's LFS files. `has_hook` tells whether git will run a pre-push hook at all."""

    def __init__(self, repository: Repository, remote: str, address: str, *, has_hook: bool) -> None:
        self._repository = repository
        self._remote = remote
        self._address = address.removeprefix("gitwal::")
        # Git-lfs takes only these words for true.
        is_skipped = os.environ.get("GIT_LFS_SKIP_PUSH", "").lower() in ("true", "1", "on", "yes", "t")
        self._may_upload = has_hook and not is_skipped
        self._routes: list[Route] = []

    def begin(self, engine: Engine, listed: Snapshot) -> None:
        """Lead git-lfs to this remote, unless the user chose another server for it. Raise if that cannot be done."""
        try:
            has_agent = register_agent(self._repository, wait=self._may_upload)
            names = self._names()
            for name in names:
                setting = server_setting(self._repository, name, push=True)
                if setting:
                    check_separate_server(self._repository, name, setting, engine, listed, may_upload=self._may_upload)
                    is_routed = has_agent or not setting.url.startswith("gitwal:")
                else:
                    is_routed = has_agent and self._route(name, wait=self._may_upload)
                if self._may_upload and not is_routed:
                    raise self._refusal()
            if self._remote not in names:
                # Git-lfs knows this URL only by a remote that has it too, and someone may remove that meanwhile.
                self._route(self._remote, wait=False)
        except BaseException:
            self.end()  # Git has no answer yet, so it will not run the hook.
            raise

    def end(self) -> None:
        """Remove the routes. Call this only once the hook has ended."""
        while self._routes:
            self._routes.pop().remove()

    def abort(self) -> None:
        """End a push that was cut short. If the hook may still be running, its routes stay for a later command."""
        if self._routes and _hook_ends_soon():
            self.end()

    def _names(self) -> list[str]:
        """Every name under which git-lfs may know this push's remote."""
        names = names_in_pre_push(self._repository, self._remote)
        typed = as_typed_for_proxy(self._remote)
        if typed:
            names += names_in_pre_push(self._repository, typed)
        return names

    def _route(self, name: str, *, wait: bool) -> bool:
        """Add a route if the remote needs one, and return whether its files will now arrive."""
        # Another push's route may be all that makes git know the remote, and it can go at any moment.
        is_routed_by_another = self._repository.config.get(f"remote.{name}.lfspushurl", "").startswith(ROUTE_PREFIX)
        if not is_routed_by_another and self._files_arrive(name, with_routes=False):
            return True
        route = Route(self._repository, name)
        self._routes.append(route)
        return route.add(wait=wait) and self._files_arrive(name, with_routes=True)

    def _files_arrive(self, name: str, *, with_routes: bool) -> bool:
        """Whether git-lfs would start the agent, and the agent would find this remote under that name."""
        if not uploads_reach_agent(self._repository, name, with_routes=with_routes):
            return False
        urls = gitwal_urls(self._repository, name, push=True)
        return self._address in [url.removeprefix("gitwal::") for url in urls]

    def _refusal(self) -> Refused:
        folder = self._repository.layout.folder
        lock = os.path.join(folder, "config.lock")
        if os.path.exists(lock):
            cause = f"another git holds {lock}; push again, or remove that file if no git is running"
        elif not os.access(folder, os.W_OK):
            cause = (
                f"{folder} is read-only; push without the hook, as `git -c core.hooksPath=/dev/null push`, "
                "and gitwal uploads them itself"
            )
        else:
            cause = "git-lfs cannot be told of this address; add its full gitwal:: URL as a remote, and push to that"
        return Refused(f"nothing was pushed, as git-lfs might send the LFS files to another server: {cause}")


def _hook_ends_soon() -> bool:
    """Wait a moment for the helper's input to stir, which proves that the hook has ended.

    Git writes nothing while the hook runs. The hook inherits git's end of the pipe, so that closes only when both are
    gone. Neither can be seen on Windows.
    """
    if sys.platform == "win32":
        return False
    readable, _, _ = select.select([sys.stdin], [], [], _HOOK_EXIT_SECONDS)
    return bool(readable)
