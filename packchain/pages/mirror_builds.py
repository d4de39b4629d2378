"""Building mirrors in the background, so that a page can answer meanwhile."""

import threading

from packchain.chains.state.session import Snapshot
from packchain.gateway.context import Context
from packchain.gateway.mirror import Mirror
from packchain.gateway.paths import Candidate
from packchain.gateway.root import RemoteRoot
from packchain.tasks import Task

from . import limits


class MirrorNotReady(Exception):
    """The mirror is still being built. The browser should ask again."""


class MirrorBuilds:
    """The builds that pages have started, at most one for each remote. A build outlasts its request."""

    def __init__(self) -> None:
        self._builds: dict[str, Task[None]] = {}
        self._lock = threading.Lock()

    def mirror(self, context: Context, snapshot: Snapshot) -> Mirror:
        """The mirror of the request's remote, held until the reply ends. Raises `MirrorNotReady` after a short wait."""
        remote = context.remote
        ready = context.held.enter_context(remote.mirrors.if_ready(snapshot))
        if ready:
            return ready

        build = self._start(context, snapshot)
        if not build.wait(limits.MIRROR_WAIT_SECONDS):
            raise MirrorNotReady
        with self._lock:
            if self._builds.get(remote.name) is build:
                del self._builds[remote.name]
        build.result()
        # An earlier request may have started the build. This then adds what was pushed since.
        return context.held.enter_context(remote.mirrors.up_to(snapshot))

    def _start(self, context: Context, snapshot: Snapshot) -> Task[None]:
        """Return the remote's build, which is started if there is none. One that failed is kept until it is seen."""
        name = context.remote.name
        with self._lock:
            if name not in self._builds:
                running = [build for build in self._builds.values() if not build.wait(0)]
                if len(running) >= limits.MAX_MIRROR_BUILDS:
                    raise MirrorNotReady
                candidate = next(candidate for candidate in context.readable if candidate.name == name)
                self._builds[name] = Task(self._build, context.shared.root, candidate, snapshot)
            return self._builds[name]

    def _build(self, root: RemoteRoot, candidate: Candidate, snapshot: Snapshot) -> None:
        with root.holding(candidate) as remote:
            if remote:
                with remote.mirrors.up_to(snapshot):
                    pass
        with self._lock:
            del self._builds[candidate.name]
