"""GET and HEAD with the standard library, following redirects.

Urllib3 is not used. Git starts a process for each command, and loading that library and making one HTTPS request
took 83 ms of CPU, against 42 ms here (version 2.8). The proxy variables, the
limit on a body's size and the rules for redirects would still be ours to write.
"""

import http.client
import os
import ssl
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import SplitResult, quote, urljoin, urlsplit

from packchain.errors import InvalidInput, StoreError, StoreUnavailable
from packchain.stores.backends.network import TooLarge, proxy_variable
from packchain.stores.interface import MAX_STORED_BYTES
from packchain.stores.wrappers.retries import StoreStalled
from packchain.text import printable

from .connections import ConnectionPool, Origin, Proxy, basic_authorization, proxy_for

MAX_REDIRECTS = 10
# What a path may hold unencoded. `%` is among them, so that a path that is already encoded stays as it is.
PATH_CHARACTERS = "/%:@!$&'()*+,;="
_REDIRECTS = (301, 302, 303, 307, 308)
_ERROR_PAGE_BYTES = 1 << 16
_PIECE_BYTES = 1 << 20


class Response(NamedTuple):
    """A server's answer, read whole. Unless the status is 200, a long body is cut short."""

    status: int
    headers: http.client.HTTPMessage
    body: bytes


class HttpClient:
    """Requests files beneath one base URL. Any thread may call.

    `user:password@` in the base URL is sent to that origin only. `name` stands for the URL in messages.
    """

    def __init__(self, base_url: str, name: str, ca_bundle: bytes | None = None) -> None:
        self._name = name
        self._base_url = base_url
        try:
            base = urlsplit(base_url)
            self._origin = Origin.of(base)
        except ValueError:
            raise InvalidInput("the URL's host or port is not valid; percent-encode any password") from None
        self._authorization = basic_authorization(base)
        self._pool = ConnectionPool(ca_bundle)

    def request(self, method: str, path: str, *, fresh: bool = False, byte_range: str | None = None) -> Response:
        """Request a path beneath the base URL. Raises `TooLarge` for a body over `MAX_STORED_BYTES`.

        `fresh` asks caches to stand aside. As CDNs ignore that, it also adds a query that none has seen.
        `byte_range` is as in the `Range` header, such as `100-199`.
        """
        try:
            return self._follow_redirects(method, urlsplit(f"{self._base_url}/{path}"), fresh, byte_range)
        except ssl.SSLCertVerificationError as error:
            raise self._failure(
                StoreError,
                f"its certificate is not trusted ({printable(error.verify_message).rstrip('.')}); "
                "check the URL, or name its authority in SSL_CERT_FILE",
            ) from None
        except TimeoutError:
            advice = f"check {self._proxy_or_network()} and try again"
            raise self._failure(StoreStalled, f"it stopped answering; {advice}") from None
        except (ValueError, http.client.InvalidURL):
            raise self._failure(StoreError, "its address or a redirect is not valid; check the URL") from None
        except OSError as error:
            cause = printable(error.strerror or "the connection failed")
            raise self._failure(StoreUnavailable, f"{cause}; check the URL and {self._proxy_or_network()}") from None
        except http.client.HTTPException:
            raise self._failure(StoreUnavailable, "its answer was cut off or garbled; try again") from None

    def _failure(self, error_class: Callable[[str], StoreError], problem: str) -> StoreError:
        return error_class(f"cannot read {self._name}: {problem}")

    def _proxy_or_network(self) -> str:
        """What to check when the server cannot be reached: the proxy if one is in use, or else the network."""
        if proxy_for(self._origin):
            return f"the proxy in {proxy_variable(self._origin.scheme)}"
        return "the network"

    def _follow_redirects(self, method: str, url: SplitResult, fresh: bool, byte_range: str | None) -> Response:
        headers = {"User-Agent": "gitwal"}
        if byte_range:
            headers["Range"] = f"bytes={byte_range}"
        if fresh:
            headers |= {"Cache-Control": "no-cache", "Pragma": "no-cache"}
        for _ in range(MAX_REDIRECTS + 1):
            requested = url
            # A query that a redirect brought may be signed, and is left alone.
            if fresh and not url.query:
                requested = url._replace(query=f"fresh={os.urandom(8).hex()}")
            response = self._request_once(method, requested, headers)
            if response.status not in _REDIRECTS or "Location" not in response.headers:
                return response
            target = urlsplit(urljoin(url.geturl(), response.headers["Location"]))
            if url.scheme == "https" and target.scheme == "http":
                raise self._failure(StoreError, "it redirects from https to http; use the final URL if you trust it")
            url = target
        raise self._failure(StoreError, "it redirects in circles; check the URL")

    def _request_once(self, method: str, url: SplitResult, headers: dict[str, str]) -> Response:
        """Make one request, and follow no redirect."""
        origin = Origin.of(url)
        proxy = proxy_for(origin)
        target = quote(url.path or "/", safe=PATH_CHARACTERS)
        if url.query:
            target += f"?{url.query}"
        if self._authorization and self._may_see_password(origin):
            headers = headers | {"Authorization": self._authorization}
        if proxy and origin.scheme == "http":
            # Without a tunnel, the proxy gets the whole URL.
            host_and_port = url.netloc.rpartition("@")[2]
            target = f"http://{host_and_port}{target}"
            headers = headers | proxy.headers
        connection, reply = self._send(origin, proxy, method, target, headers)
        return self._receive(origin, connection, reply)

    def _may_see_password(self, origin: Origin) -> bool:
        """Whether this is the base URL's origin, or its upgrade from port 80 to HTTPS."""
        upgraded = Origin("https", self._origin.host, 443)
        return origin == self._origin or (self._origin.port == 80 and origin == upgraded)

    def _send(
        self, origin: Origin, proxy: Proxy | None, method: str, target: str, headers: dict[str, str]
    ) -> tuple[http.client.HTTPConnection, http.client.HTTPResponse]:
        """Send a request and read the head of its reply, on an idle connection if one still works."""
        while True:
            idle = self._pool.take_idle(origin)
            connection = idle or self._pool.connect(origin, proxy)
            try:
                connection.request(method, target, headers=headers)
                return connection, connection.getresponse()
            except BaseException as error:
                connection.close()
                # Servers close idle connections without notice.
                was_closed_while_idle = idle is not None and isinstance(error, ConnectionError | ssl.SSLEOFError)
                if not was_closed_while_idle:
                    raise

    def _receive(
        self, origin: Origin, connection: http.client.HTTPConnection, reply: http.client.HTTPResponse
    ) -> Response:
        """Read a reply's body, and keep the connection if it can serve another request."""
        is_reusable = False
        try:
            body = _read_body(reply) if reply.status == 200 else reply.read(_ERROR_PAGE_BYTES)
            is_reusable = reply.isclosed() and not reply.will_close
        finally:
            reply.close()
            if is_reusable:
                self._pool.put_back(origin, connection)
            else:
                connection.close()
        return Response(reply.status, reply.headers, body)


def _read_body(reply: http.client.HTTPResponse) -> bytes:
    """Read a whole body, or raise `TooLarge` as soon as it is known to be over the limit."""
    if reply.length is not None:
        if reply.length > MAX_STORED_BYTES:
            raise TooLarge
        return reply.read()
    body = bytearray()
    while piece := reply.read(_PIECE_BYTES):
        body += piece
        if len(body) > MAX_STORED_BYTES:
            raise TooLarge
    return bytes(body)
