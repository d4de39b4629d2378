"""The WSGI application. It checks each request's rights, hands it to its route, and logs what came of it."""

import errno
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from http import HTTPStatus
from wsgiref.types import StartResponse, WSGIEnvironment

from packchain.errors import GitwalError, RemoteNotFound
from packchain.text import printable

from .access import AccessPolicy, Caller, challenge
from .context import Context, Shared
from .exchange import ADMITTED, HttpError, Reply, Request
from .failures import as_http_error
from .lfs_batch import json_reply
from .routes import HEALTH_PATH, Right, Route, find_route

_LONGEST_LOGGED_PATH = 500


class Application:
    """The gateway, for any WSGI server. Call `close` when that stops."""

    def __init__(self, shared: Shared, access: AccessPolicy, max_transfers: int, routes: Sequence[Route]) -> None:
        self.shared = shared
        self.max_transfers = max_transfers
        self._access = access
        self._routes = routes
        self._transfers = threading.BoundedSemaphore(max_transfers)
        # Readers of public remotes get only half, so that they cannot keep out those who have a token.
        self._anonymous_transfers = threading.BoundedSemaphore(max(1, max_transfers // 2))

    def __call__(self, environment: WSGIEnvironment, start_response: StartResponse) -> Iterator[bytes]:
        request = Request(environment)
        started = time.monotonic()
        status = HTTPStatus.INTERNAL_SERVER_ERROR
        sent = 0
        try:
            with ExitStack() as held:
                reply = self._reply_to(request, held)
                status = reply.status
                if isinstance(reply.body, Generator):
                    held.callback(reply.body.close)
                start_response(f"{status.value} {status.phrase}", _headers_of(reply))
                if request.method != "HEAD":
                    for piece in reply.body:
                        sent += len(piece)
                        yield piece
        except (HttpError, GitwalError, OSError) as error:
            # The status has gone out, so only a broken connection can tell the client.
            request.note_failure(f"broke off: {error}")
            raise ConnectionAbortedError(errno.ECONNABORTED, "the reply broke off") from None
        finally:
            self._record(request, status, sent, time.monotonic() - started)

    def close(self) -> None:
        """Kill the hooks that still run, and delete the mirrors."""
        self.shared.close()

    def _reply_to(self, request: Request, held: ExitStack) -> Reply:
        try:
            with ExitStack() as attempt:
                reply = self._dispatch(request, attempt)
                held.push(attempt.pop_all())
            return reply
        except (HttpError, GitwalError, OSError) as error:
            return _error_reply(request, as_http_error(request, error))

    def _dispatch(self, request: Request, held: ExitStack) -> Reply:
        if request.path == HEALTH_PATH:
            request.route_name = "health"
            return Reply(HTTPStatus.OK, "text/plain", [b"ok\n"])
        caller = self._access.identify(request)
        route, parameters = find_route(self._routes, request)
        request.route_name = route.name
        context = Context(self.shared, request, caller, parameters, held)
        try:
            self._authorize(route, context)
            request.environment[ADMITTED] = True
            return route.handler(context)
        except (HttpError, GitwalError, OSError) as error:
            # A remote is not found here if it was deleted while the gateway had it open.
            failure = caller.no_such_remote() if isinstance(error, RemoteNotFound) else error
            if route.explain is None:
                raise failure from None
            return route.explain(context, failure)

    def _authorize(self, route: Route, context: Context) -> None:
        """Refuse a caller who lacks the route's right. For a route to a remote, also take a transfer slot."""
        caller = context.caller
        if route.right is Right.NONE:
            return
        if route.right is Right.LIST:
            self._take_transfer_slot(caller, context.held)
            return
        if route.right is Right.TOKEN:
            caller.require_token()
            return
        if not context.readable:
            raise caller.no_such_remote()
        self._take_transfer_slot(caller, context.held)
        if not route.is_lfs:  # Git-lfs adds `.git` to every name, so there the spelling says nothing.
            context.challenge_for_private_twin()
            context.looks_anew = route.right is Right.WRITE
        remote = context.remote
        if route.right is Right.WRITE:
            caller.require_write(remote.name)

    def _take_transfer_slot(self, caller: Caller, held: ExitStack) -> None:
        if caller.is_anonymous and caller.can_log_in:
            if not self._anonymous_transfers.acquire(blocking=False):
                # Git's first request never has a token, so a 503 here would turn away those who have one.
                raise challenge("too many anonymous clients are being served; try again, or give a token")
            held.callback(self._anonymous_transfers.release)
        if not self._transfers.acquire(blocking=False):
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, "the gateway is busy; try again", {"Retry-After": "5"})
        held.callback(self._transfers.release)

    def _record(self, request: Request, status: HTTPStatus, sent: int, seconds: float) -> None:
        self.shared.metrics.count_request(request.route_name, status, seconds)
        who = f"{request.address or '-'} {request.user or '-'}"
        what = f"{request.method} {request.path[:_LONGEST_LOGGED_PATH]}"
        outcome = f"{status.value} {sent} B {1000 * seconds:.0f} ms {'; '.join(request.notes)}"
        line = printable(f"{who} {what} {outcome}".rstrip())
        if request.has_failed or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            self.shared.log_failure(line)
        else:
            self.shared.log(line)


def _headers_of(reply: Reply) -> list[tuple[str, str]]:
    headers = {"Content-Type": reply.content_type, "Cache-Control": "no-cache, no-store"}
    if isinstance(reply.body, list):
        headers["Content-Length"] = str(sum(map(len, reply.body)))
    headers.update(reply.headers)
    return list(headers.items())


def _error_reply(request: Request, error: HttpError) -> Reply:
    if "/info/lfs/" in request.path:
        return json_reply({"message": str(error)}, error.status)._replace(headers=error.headers)
    return Reply(error.status, "text/plain; charset=utf-8", [f"gitwal: {error}\n".encode()], error.headers)
