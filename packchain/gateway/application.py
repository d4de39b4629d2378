"""The WSGI application: who may ask what, where each request goes, and a line for the log."""

import base64
import errno
import ipaddress
import json
import re
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from http import HTTPStatus
from wsgiref.types import StartResponse, WSGIEnvironment

from packchain.errors import GitwalError, PathNotFound, Refused, UnsupportedFormat
from packchain.stores.interface import is_content_id
from packchain.text import printable, to_text

from . import lfs
from .exchange import Denial, Reply, Request
from .place import Place
from .receive_pack import receive_pack
from .upload_pack import advertise, upload_pack
from .users import Grant, find_grant

HEALTH = "/healthz"
_route = re.compile(
    r"(?:/(.*?))??/(info/refs|git-(?:upload|receive)-pack|info/lfs/objects/(?:batch|[0-9a-f]{64}))"
).fullmatch
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="gitwal"'}


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    return host == "localhost"


class Application:
    def __init__(
        self, place: Place, users: str | None, hooks: str | None, max_transfers: int, log: Callable[[str], None]
    ) -> None:
        self._place = place
        self._users = users
        self._hooks = hooks
        self.max_transfers = max_transfers
        self._transfers = threading.BoundedSemaphore(max_transfers)
        self.log = log

    def __call__(self, environment: WSGIEnvironment, respond: StartResponse) -> Iterator[bytes]:
        request, started, sent, status = Request(environment), time.monotonic(), 0, 500
        try:
            with ExitStack() as held:
                reply = self._reply_to(request, held)
                status, headers = reply.status.value, {"Content-Type": reply.type, "Cache-Control": "no-store"}
                if isinstance(reply.body, list):
                    headers["Content-Length"] = str(sum(map(len, reply.body)))
                elif isinstance(reply.body, Generator):
                    held.callback(reply.body.close)
                respond(f"{status} {reply.status.phrase}", list({**headers, **reply.headers}.items()))
                for piece in () if request.method == "HEAD" else reply.body:
                    sent += len(piece)
                    yield piece
        except (GitwalError, OSError) as error:
            request.note = f"broke off: {error}"
            raise ConnectionAbortedError(errno.ECONNABORTED, request.note) from None
        finally:
            who = f"{environment.get('REMOTE_ADDR') or '-'} {request.user or '-'}"
            took = f"{sent} B {1000 * (time.monotonic() - started):.0f} ms"
            self.log(printable(f"{who} {request.method} {request.path[:500]} {status} {took} {request.note}".rstrip()))

    def close(self) -> None:
        self._place.close()

    def _reply_to(self, request: Request, held: ExitStack) -> Reply:
        """What went wrong with the store is for the operator alone."""
        try:
            with ExitStack() as attempt:
                reply = self._serve(request, attempt)
                held.push(attempt.pop_all())
            return reply
        except Denial as denial:
            return _refusal(request, denial)
        except (Refused, UnsupportedFormat, PathNotFound) as error:
            status = HTTPStatus.NOT_FOUND if isinstance(error, PathNotFound) else HTTPStatus.FORBIDDEN
            return _refusal(request, Denial(status, str(error)))
        except (GitwalError, OSError) as error:
            problem = Denial(HTTPStatus.SERVICE_UNAVAILABLE, "the gateway cannot use the store; its log says why")
            request.note = str(error)
            return _refusal(request, problem)

    def _serve(self, request: Request, held: ExitStack) -> Reply:
        if request.path == HEALTH:
            return Reply(HTTPStatus.OK, "text/plain", [b"ok\n"])
        grant = self._admit(request)
        if not (match := _route(request.path)):
            raise Denial(HTTPStatus.NOT_FOUND, "this is a git server; clone from the path of a remote")
        name, action = match[1] or "", match[2]
        service = request.environment.get("QUERY_STRING", "").partition("service=git-")[2].partition("&")[0]
        if writes := request.method == "PUT" or action == "git-receive-pack" or service == "receive-pack":
            _require_write(grant)
        if not self._transfers.acquire(blocking=False):
            raise Denial(HTTPStatus.SERVICE_UNAVAILABLE, "the gateway is busy; try again", {"Retry-After": "5"})
        held.callback(self._transfers.release)
        served = held.enter_context(self._place.remote(name, look_anew=writes))
        match request.method, action.rpartition("/")[2]:
            case "GET", "refs" if service in ("upload-pack", "receive-pack"):
                return advertise(request, served, service, held)
            case "POST", "git-upload-pack":
                return upload_pack(request, served, held)
            case "POST", "git-receive-pack":
                return receive_pack(request, served, self._hooks, held)
            case "POST", "batch":
                return lfs.batch(request, served, partial(_require_write, grant))
            case "GET", oid if is_content_id(oid):
                return lfs.download(served, oid)
            case "PUT", oid if is_content_id(oid):
                return lfs.upload(request, served, oid)
        raise Denial(HTTPStatus.BAD_REQUEST, "only git's smart protocol and LFS's basic transfers are served")

    def _admit(self, request: Request) -> Grant | None:
        if self._users is None:
            # The name counts too: a web page can make its own lead to this machine.
            host = re.sub(":[0-9]*$", "", request.header("Host")) or "localhost"
            if not is_loopback(host) or not is_loopback(request.environment.get("REMOTE_ADDR", "")):
                raise Denial(HTTPStatus.FORBIDDEN, "without --users, the gateway serves only its own machine")
            return None
        grant = find_grant(self._users, *_credentials(request.header("Authorization")))
        if grant is None:
            raise Denial(HTTPStatus.UNAUTHORIZED, "give your name and a token from `gitwal token`", _CHALLENGE)
        request.user = grant.name
        return grant


def _credentials(header: str) -> tuple[str | None, str]:
    """The name, if there is one, and the token."""
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            name, _, token = to_text(base64.b64decode(value)).partition(":")
            return (name, token) if token else (None, name)
    return None, value if scheme.lower() == "bearer" else ""


def _require_write(grant: Grant | None) -> None:
    if grant is None:
        raise Denial(HTTPStatus.FORBIDDEN, "the gateway is read-only; start it with --users to take pushes")
    if grant.right != "write":
        raise Denial(HTTPStatus.FORBIDDEN, "this token can only read; ask for one made with --write")


def _refusal(request: Request, denial: Denial) -> Reply:
    if "/info/lfs/" in request.path:
        return Reply(denial.status, lfs.LFS_JSON, [json.dumps({"message": str(denial)}).encode()], denial.headers)
    return Reply(denial.status, "text/plain; charset=utf-8", [f"gitwal: {denial}\n".encode()], denial.headers)
