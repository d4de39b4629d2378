"""Listings, clones and fetches, spoken by git itself."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from http import HTTPStatus

from dulwich.protocol import pkt_line

from packchain.git.repository import Repository
from packchain.operations.engines.push import check_may_push
from packchain.tasks import Task

from .exchange import MAX_QUESTION_BYTES, Reply, Request
from .git_settings import receive_pack_options
from .place import Served

_wants = re.compile(rb"[0-9a-f]{4}want ([0-9a-f]{64}|[0-9a-f]{40})").findall


def advertise(request: Request, served: Served, service: str, held: ExitStack) -> Reply:
    is_v2 = service == "upload-pack" and _version(request) == "version=2"
    mirror = held.enter_context(served.mirror())
    served.greet(request.connection if is_v2 else None)
    settings = []
    if service == "receive-pack":
        mirror.snapshot.state.check_writable()
        check_may_push(served.engine, mirror.snapshot)
        settings = receive_pack_options(mirror.repository, allows_atomic=served.engine.has_atomic_pushes)
    lead = b"" if is_v2 else pkt_line(f"# service=git-{service}\n".encode()) + pkt_line(None)
    refs = b"".join(speak(request, mirror.repository, service, b"", "--advertise-refs", settings=settings))
    return Reply(HTTPStatus.OK, f"application/x-git-{service}-advertisement", [lead + refs])


def upload_pack(request: Request, served: Served, held: ExitStack) -> Reply:
    """Another gateway may have given the listing, so one that lacks a tip catches up."""
    request.require_type("application/x-git-upload-pack-request")
    question = request.read(MAX_QUESTION_BYTES)
    wants = {id.decode() for id in _wants(question)}
    is_current = served.was_greeted(request.connection)
    mirror = held.enter_context(served.mirror(lambda known: is_current or (bool(wants) and known.has_tips(wants))))
    if not mirror.has_tips(wants):
        mirror.supply(served.engine, wants)
    return Reply(
        HTTPStatus.OK,
        "application/x-git-upload-pack-result",
        speak(request, mirror.repository, "upload-pack", question),
    )


def speak(
    request: Request, repository: Repository, service: str, question: bytes, *options: str, settings: Sequence[str] = ()
) -> Iterator[bytes]:
    """If git fails, it has told the client why."""
    git = repository.with_environment(GIT_PROTOCOL=_version(request))
    with git.start(*settings, service, "--stateless-rpc", *options, repository.layout.folder) as process:
        Task(process.send, [question])
        yield from iter(partial(os.read, process.output.fileno(), 1 << 18), b"")
        if options:
            process.finish()


def _version(request: Request) -> str:
    return max(re.findall(r"\bversion=[012]\b", request.header("Git-Protocol")), default="")
