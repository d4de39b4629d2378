"""Clones and fetches. `git upload-pack` answers them from the mirror."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from http import HTTPStatus

from dulwich.protocol import pkt_line

from packchain.chains.state.session import Snapshot
from packchain.errors import GitError, GitwalError
from packchain.git.repository import Repository
from packchain.tasks import Task
from packchain.text import to_bytes

from .context import Context
from .exchange import HttpError, Reply, Request, started
from .failures import as_http_error
from .keep_alive import KEEP_ALIVE_SECONDS, accepts_gzip, gzip_when_done, repeat_until_done
from .limits import MAX_NEGOTIATION_BYTES
from .listing import PROTOCOL_2, advertisement, needs_objects_to_list, protocol_of, repository_to_list
from .mirror import Mirror
from .pkt_lines import ERROR_BAND, KEEP_ALIVE, MESSAGE_BAND, in_band

_ADVERTISEMENT = "application/x-git-upload-pack-advertisement"
_RESULT = "application/x-git-upload-pack-result"
_PIECE_BYTES = 1 << 18
_WAITING_MESSAGE = b"gitwal: reading the remote from its store\n"

_find_wants = re.compile(rb"[0-9a-f]{4}want ([0-9a-f]{64}|[0-9a-f]{40})").findall
_asks_for_refs = re.compile(rb"[0-9a-f]{4}command=ls-refs").search
_is_done = re.compile(rb"000[89]done").search
_negotiates = re.compile(rb"[0-9a-f]{4}(?:have|shallow|deepen)").search

Answer = Callable[[Mirror], Iterable[bytes]]


def advertise_for_fetch(context: Context) -> Reply:
    request = context.request
    snapshot = context.remote.read_refs()
    if protocol_of(request) == PROTOCOL_2:
        context.remote.note_capability_advertisement(request.connection_id)
        snapshot = snapshot._replace(state=snapshot.state._replace(refs={}))  # Only capabilities are sent.

    def answer(mirror: Mirror) -> list[bytes]:
        return [advertisement(request, mirror.repository, "upload-pack")]

    if needs_objects_to_list(context, snapshot):
        return _reply_from_mirror(context, snapshot, _ADVERTISEMENT, answer)
    repository = repository_to_list(context, snapshot)
    return Reply(HTTPStatus.OK, _ADVERTISEMENT, [advertisement(request, repository, "upload-pack")])


def upload_pack(context: Context) -> Reply:
    """Answer one round of a fetch or, in protocol 2, the request for the refs."""
    request = context.request
    request.require_type("application/x-git-upload-pack-request")
    body = request.read_body(MAX_NEGOTIATION_BYTES)
    wants = {id.decode() for id in _find_wants(body)}
    snapshot = _snapshot_for(context, wants)

    if _asks_for_refs(body) and not needs_objects_to_list(context, snapshot):
        refs = _run_upload_pack(request, repository_to_list(context, snapshot), body)
        return Reply(HTTPStatus.OK, _RESULT, started(refs))

    def answer(mirror: Mirror) -> Iterator[bytes]:
        # With nothing but tips asked for, a failure is likelier the mirror's fault than the client's.
        suspect = mirror if wants and mirror.has_tips(wants) else None
        return _run_upload_pack(request, mirror.repository, body, suspect)

    return _reply_from_mirror(context, snapshot, _RESULT, answer, wants, _opening_of_pack(request, body))


def _snapshot_for(context: Context, wants: set[str]) -> Snapshot:
    """The state to answer from. Within a conversation, the one that was read for its listing will do.

    Another gateway may have given the listing, so a want that is no tip of that state leads to a new read.
    """
    remote = context.remote
    if remote.follows_capability_advertisement(context.request.connection_id):
        return remote.latest_refs
    if wants and remote.was_read_recently():
        known = remote.latest_refs
        if wants <= {ref.id for ref in known.state.refs.values()}:
            return known
    return remote.read_refs()


def _opening_of_pack(request: Request, body: bytes) -> bytes | None:
    """The packet that git's answer will begin with, where that is certain and side bands follow it: in a full clone."""
    if not _is_done(body) or _negotiates(body):
        return None
    if protocol_of(request) == PROTOCOL_2:
        return pkt_line(b"packfile\n")
    return pkt_line(b"NAK\n") if b" side-band" in body else None


def _reply_from_mirror(
    context: Context,
    snapshot: Snapshot,
    content_type: str,
    answer: Answer,
    wants: Collection[str] = (),
    opening: bytes | None = None,
) -> Reply:
    """Bring the mirror up to date, and answer from it. If that takes a while, the reply begins and is kept alive."""
    request = context.request

    def prepare(held: ExitStack) -> Mirror:
        mirror = held.enter_context(context.remote.mirrors.up_to(snapshot))
        if not mirror.has_tips(wants):
            mirror.fetch_unlisted(wants)
        return mirror

    preparing = context.in_background(prepare)
    if not preparing.wait(KEEP_ALIVE_SECONDS):
        if opening:
            return Reply(HTTPStatus.OK, content_type, _answer_after_opening(request, preparing, answer, opening))
        if accepts_gzip(request):
            body = gzip_when_done(preparing, _answer_or_error_packet(request, preparing, answer))
            return Reply(HTTPStatus.OK, content_type, body, {"Content-Encoding": "gzip"})
    return Reply(HTTPStatus.OK, content_type, started(answer(preparing.result())))


def _answer_after_opening(request: Request, preparing: Task[Mirror], answer: Answer, opening: bytes) -> Iterator[bytes]:
    """Send git's first packet ahead of git, so that the side bands can keep the client waiting."""
    yield opening + in_band(MESSAGE_BAND, _WAITING_MESSAGE)
    yield from repeat_until_done(preparing, KEEP_ALIVE)
    pieces = _answer_or_error_packet(request, preparing, answer)
    start = b""
    for piece in pieces:
        start += piece
        if len(start) >= len(opening):
            break
    if start.startswith(opening):
        yield start.removeprefix(opening)
        yield from pieces
    else:
        error_packet = start + b"".join(pieces)
        yield in_band(ERROR_BAND, error_packet.partition(b"ERR ")[2] or b"git failed on the gateway")


def _answer_or_error_packet(request: Request, preparing: Task[Mirror], answer: Answer) -> Iterator[bytes]:
    """The answer, for a reply whose status has gone out and can no longer tell of a failure."""
    try:
        yield from answer(preparing.result())
    except (HttpError, GitwalError, OSError) as error:
        yield pkt_line(to_bytes(f"ERR gitwal: {as_http_error(request, error)}"))


def _run_upload_pack(
    request: Request, repository: Repository, body: bytes, suspect: Mirror | None = None
) -> Iterator[bytes]:
    """Git's output. If git fails, the log says why, and the `suspect` mirror is checked for damage."""
    git = repository.with_environment(GIT_PROTOCOL=protocol_of(request))
    has_answered = False
    with git.start("upload-pack", "--stateless-rpc", repository.layout.folder) as process:
        Task(process.send, [body])
        for piece in iter(partial(os.read, process.output.fileno(), _PIECE_BYTES), b""):
            has_answered = True
            yield piece
        try:
            process.finish()
            return
        except GitError as error:
            request.note_failure(error)

    if suspect:
        suspect.verify()
    if has_answered:
        return  # Git has told the client what went wrong.
    if suspect and not suspect.is_intact():
        raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, "the gateway's copy of the remote was damaged; try again")
    raise HttpError(HTTPStatus.BAD_REQUEST, "git cannot make sense of this request; the gateway's log says why")
