"""The HTTP side of a push: the listing before it, and the reply, which is kept alive until the verdict is known."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from http import HTTPStatus
from queue import Empty, SimpleQueue

from packchain.chains.state.session import Snapshot
from packchain.git.folders import temporary_folder
from packchain.operations.engines.push import check_may_push
from packchain.tasks import Task

from .context import Context
from .exchange import Reply
from .git_settings import receive_pack_options
from .keep_alive import KEEP_ALIVE_SECONDS
from .limits import MAX_UPLOAD_BYTES
from .listing import advertisement, repository_to_list
from .pkt_lines import DATA_BAND, FLUSH, KEEP_ALIVE, MESSAGE_BAND, in_band
from .push import Push
from .push_request import read_push_request

_RESULT = "application/x-git-receive-pack-result"


def advertise_for_push(context: Context) -> Reply:
    repository = repository_to_list(context, _writable_refs(context))
    settings = receive_pack_options(repository, allows_atomic=context.remote.engine.has_atomic_pushes)
    body = advertisement(context.request, repository, "receive-pack", settings)
    return Reply(HTTPStatus.OK, "application/x-git-receive-pack-advertisement", [body])


def receive_pack(context: Context) -> Reply:
    """Spool the request to disk, and carry out the push while the reply is being sent."""
    context.request.require_type("application/x-git-receive-pack-request")
    folder = context.held.enter_context(temporary_folder())
    body = context.held.enter_context(open(os.path.join(folder, "request"), "w+b"))  # noqa: SIM115
    context.request.copy_body_to(body, MAX_UPLOAD_BYTES)
    asked = read_push_request(body)
    if not asked.commands:  # Git tries its credentials in this way before a large push.
        return Reply(HTTPStatus.OK, _RESULT, [])
    snapshot = _writable_refs(context)

    messages: SimpleQueue[bytes | None] = SimpleQueue()
    push = Push(context, asked, messages.put)

    def run(held: ExitStack) -> bytes:
        try:
            return push.run(body, snapshot, held)
        finally:
            messages.put(None)

    context.held.callback(push.start_maintenance_if_due)
    pushing = context.in_background(run)
    if not asked.has_side_bands:
        return Reply(HTTPStatus.OK, _RESULT, [pushing.result()])
    return Reply(HTTPStatus.OK, _RESULT, _in_side_bands(messages, pushing))


def _writable_refs(context: Context) -> Snapshot:
    """The newest state, unless the remote takes no pushes."""
    snapshot = context.remote.read_refs()
    context.caller.require_writable(snapshot.state)
    check_may_push(context.remote.engine, snapshot)
    return snapshot


def _in_side_bands(messages: SimpleQueue[bytes | None], pushing: Task[bytes]) -> Iterator[bytes]:
    """The messages for the pusher as they come, up to a None, and then the report."""
    while True:
        try:
            message = messages.get(timeout=KEEP_ALIVE_SECONDS)
        except Empty:
            yield KEEP_ALIVE
            continue
        if message is None:
            break
        yield in_band(MESSAGE_BAND, message)
    yield in_band(DATA_BAND, pushing.result()) + FLUSH
