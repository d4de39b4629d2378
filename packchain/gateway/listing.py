"""Listing a remote's refs. That needs only its state, so no object is downloaded for it."""

import re
from collections.abc import Sequence

from dulwich.protocol import pkt_line

from packchain.chains.state.session import Snapshot
from packchain.formats.names import BRANCHES
from packchain.git.repository import Repository

from .bare import bare_repository, write_refs
from .context import Context
from .exchange import Request
from .pkt_lines import FLUSH

PROTOCOL_2 = "version=2"


def protocol_of(request: Request) -> str:
    """The highest protocol version that the client offers, as git takes it in `GIT_PROTOCOL`."""
    return max(re.findall(r"\bversion=[012]\b", request.header("Git-Protocol")), default="")


def needs_objects_to_list(context: Context, snapshot: Snapshot) -> bool:
    """Whether the state does not tell what the remote's tags point to. Without that, git would not follow them."""
    if context.remote.engine.lists_peeled_tags:
        return False
    return not all(name.startswith(BRANCHES) for name in snapshot.state.refs)


def repository_to_list(context: Context, snapshot: Snapshot) -> Repository:
    """A repository with the snapshot's refs: the mirror if that is ready, or else one with no objects at all."""
    remote = context.remote
    mirror = context.held.enter_context(remote.mirrors.if_ready(snapshot))
    if mirror:
        return mirror.repository
    repository = context.held.enter_context(bare_repository(snapshot.state, holds_objects=False))
    write_refs(repository, snapshot.state, is_peeled=remote.engine.lists_peeled_tags)
    # This makes git list a ref without looking for its object.
    return repository.with_environment(GIT_REF_PARANOIA="1")


def advertisement(request: Request, repository: Repository, service: str, settings: Sequence[str] = ()) -> bytes:
    """The body of `info/refs`: git's capabilities and, unless the client fetches in protocol 2, the refs."""
    protocol = protocol_of(request)
    git = repository.with_environment(GIT_PROTOCOL=protocol)
    body = b"".join(git.stream(*settings, service, "--stateless-rpc", "--advertise-refs", repository.layout.folder))
    if service == "upload-pack" and protocol == PROTOCOL_2:
        return body
    return pkt_line(f"# service=git-{service}\n".encode()) + FLUSH + body
