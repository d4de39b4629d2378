"""The table of routes: which request goes to which handler, and what right it needs."""

import re
from collections.abc import Callable, Sequence
from enum import Enum, auto
from http import HTTPStatus
from typing import NamedTuple

from . import lfs_batch, lfs_transfers
from .context import Context
from .exchange import HttpError, Reply, Request
from .receive_pack import advertise_for_push, receive_pack
from .upload_pack import advertise_for_fetch, upload_pack

HEALTH_PATH = "/healthz"
"""The one path that is answered without asking who calls."""


class Right(Enum):
    """What a caller needs for a route. `READ` and `WRITE` are rights to the remote in the path."""

    NONE = auto()
    """For what is the same on every gateway, such as a style sheet."""
    LIST = auto()
    """For a handler that itself leaves out the remotes which the caller may not read."""
    TOKEN = auto()
    READ = auto()
    WRITE = auto()


class Route(NamedTuple):
    """One kind of request."""

    name: str
    """Its label in the metrics."""
    methods: tuple[str, ...]
    path: str
    """A regular expression. Its named groups become the context's `parameters`."""
    right: Right
    handler: Callable[[Context], Reply]
    service: str | None = None
    """The `?service=` that the request must have, if any."""
    explain: Callable[[Context, Exception], Reply] | None = None
    """Makes the reply to a failure, if plain text will not do."""
    is_fallback: bool = False
    """Whether its path fits nearly anything. It is then taken only where no other route's path fits."""

    @property
    def is_lfs(self) -> bool:
        return self.path.startswith(_LFS)


def _metrics(context: Context) -> Reply:
    return context.shared.metrics.report(context.shared.root.mirror_bytes)


def _unknown_service(context: Context) -> Reply:
    raise HttpError(HTTPStatus.FORBIDDEN, "only git-upload-pack and git-receive-pack are served; use a smart client")


_REMOTE = r"(?:/(?P<remote>.*))?"
_REFS = f"{_REMOTE}/info/refs"
_LFS = f"{_REMOTE}/info/lfs"
_LFS_OBJECT = f"{_LFS}/objects/(?P<oid>[0-9a-f]{{64}})"
_GET = ("GET", "HEAD")
_POST = ("POST",)

# The first that fits is taken.
ROUTES = (
    Route("metrics", _GET, "/metrics", Right.TOKEN, _metrics),
    Route("fetch-refs", _GET, _REFS, Right.READ, advertise_for_fetch, "git-upload-pack"),
    Route("push-refs", _GET, _REFS, Right.WRITE, advertise_for_push, "git-receive-pack"),
    Route("unknown-service", _GET, _REFS, Right.READ, _unknown_service),
    Route("fetch", _POST, f"{_REMOTE}/git-upload-pack", Right.READ, upload_pack),
    Route("push", _POST, f"{_REMOTE}/git-receive-pack", Right.WRITE, receive_pack),
    # Only its body tells whether a batch is for uploads, so the handler asks for that right.
    Route("lfs-batch", _POST, f"{_LFS}/objects/batch", Right.READ, lfs_batch.batch),
    Route("lfs-download", _GET, _LFS_OBJECT, Right.READ, lfs_transfers.download),
    Route("lfs-upload", ("PUT",), _LFS_OBJECT, Right.WRITE, lfs_transfers.upload),
    Route("lfs-verify", _POST, f"{_LFS_OBJECT}/verify", Right.WRITE, lfs_transfers.verify),
    Route("lfs-locks", (*_GET, *_POST), f"{_LFS}/locks(?:/.*)?", Right.READ, lfs_transfers.no_locks),
)


def find_route(routes: Sequence[Route], request: Request) -> tuple[Route, dict[str, str]]:
    """The request's route, and the named parts of its path. This does not depend on which remotes exist."""
    allowed: set[str] = set()
    for route in routes:
        if route.is_fallback and (allowed or request.method not in route.methods):
            continue
        match = re.fullmatch(route.path, request.path, re.DOTALL)
        if not match or route.service not in (None, request.parameter("service")):
            continue
        if request.method in route.methods:
            return route, match.groupdict(default="")
        allowed.update(route.methods)
    if allowed:
        methods = ", ".join(sorted(allowed))
        raise HttpError(HTTPStatus.METHOD_NOT_ALLOWED, f"this path takes only {methods}", {"Allow": methods})
    raise HttpError(HTTPStatus.NOT_FOUND, "this is a git server; clone from the path of a remote")
