"""GET and HEAD with the standard library: kept-alive connections, redirects, proxies and passwords."""

import base64
import http.client
import os
import ssl
import threading
import weakref
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import SplitResult, quote, unquote_to_bytes, urljoin, urlsplit

from packchain.errors import InvalidInput, StoreError, StoreUnavailable
from packchain.stores.backends.network import CONNECT_SECONDS, TooLarge, stall_seconds
from packchain.stores.interface import MAX_STORED_BYTES
from packchain.stores.wrappers.retries import StoreStalled
from packchain.text import printable

MAX_REDIRECTS = 10
# With `%`, so that a path that is already encoded stays as it is.
PATH_CHARACTERS = "/%:@!$&'()*+,;="
_REDIRECTS = (301, 302, 303, 307, 308)
_ERROR_PAGE_BYTES = 1 << 16
_PIECE_BYTES = 1 << 20


class Origin(NamedTuple):
    scheme: str
    host: str
    port: int

    @classmethod
    def of(cls, url: SplitResult) -> "Origin":
        if url.scheme not in ("http", "https") or not url.hostname:
            raise ValueError("not an HTTP URL")
        host = url.hostname if url.hostname.isascii() else url.hostname.encode("idna").decode()
        return cls(url.scheme, host, url.port or (443 if url.scheme == "https" else 80))


class Response(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class HttpClient:
    """`user:password@` in the base URL is sent to that origin only. `name` stands for it in messages."""

    def __init__(self, base_url: str, name: str, ca_bundle: bytes | None = None) -> None:
        self._name = name
        self._ca_bundle = ca_bundle
        self._base_url = base_url
        try:
            base = urlsplit(base_url)
            self._origin = Origin.of(base)
        except ValueError:
            raise InvalidInput("the URL's host or port is not valid; percent-encode any password") from None
        self._authorization = _basic_authorization(base)
        self._stall_seconds = stall_seconds()
        self._tls: ssl.SSLContext | None = None
        self._lock = threading.Lock()
        self._idle: dict[Origin, list[http.client.HTTPConnection]] = {}
        weakref.finalize(self, _close_all, self._idle)

    def request(self, method: str, path: str, *, fresh: bool = False) -> Response:
        """`fresh` asks caches to stand aside and, as CDNs ignore that, makes a URL that none has seen."""
        try:
            return self._follow(method, urlsplit(f"{self._base_url}/{path}"), fresh)
        except ssl.SSLCertVerificationError as error:
            raise self._failure(
                StoreError,
                f"its certificate is not trusted ({printable(error.verify_message).rstrip('.')}); "
                "check the URL, or name its authority in SSL_CERT_FILE",
            ) from None
        except TimeoutError:
            raise self._failure(StoreStalled, "it stopped answering; check the network and try again") from None
        except (ValueError, http.client.InvalidURL):
            raise self._failure(StoreError, "its address or a redirect is not valid; check the URL") from None
        except OSError as error:
            cause = printable(error.strerror or "the connection failed")
            raise self._failure(StoreUnavailable, f"{cause}; check the URL and the network") from None
        except http.client.HTTPException:
            raise self._failure(StoreUnavailable, "its answer was cut off or garbled; try again") from None

    def _failure(self, kind: Callable[[str], StoreError], problem: str) -> StoreError:
        return kind(f"cannot read {self._name}: {problem}")

    def _follow(self, method: str, url: SplitResult, fresh: bool) -> Response:
        headers = {"User-Agent": "gitwal"}
        if fresh:
            headers |= {"Cache-Control": "no-cache", "Pragma": "no-cache"}
        for _ in range(MAX_REDIRECTS + 1):
            # A query that a redirect brought may be signed, and is left alone.
            asked = url._replace(query=f"fresh={os.urandom(8).hex()}") if fresh and not url.query else url
            response = self._exchange(method, asked, headers)
            if response.status not in _REDIRECTS or "Location" not in response.headers:
                return response
            target = urlsplit(urljoin(url.geturl(), response.headers["Location"]))
            if (url.scheme, target.scheme) == ("https", "http"):
                raise self._failure(StoreError, "it redirects from https to http; use the final URL if you trust it")
            url = target
        raise self._failure(StoreError, "it redirects in circles; check the URL")

    def _exchange(self, method: str, url: SplitResult, headers: dict[str, str]) -> Response:
        origin = Origin.of(url)
        proxy = _proxy_for(origin)
        target = quote(url.path or "/", safe=PATH_CHARACTERS) + (f"?{url.query}" if url.query else "")
        if self._authorization and self._may_see_password(origin):
            headers = headers | {"Authorization": self._authorization}
        if proxy and origin.scheme == "http":
            target = f"http://{url.netloc.rpartition('@')[2]}{target}"
            headers = headers | _proxy_headers(proxy)
        while True:
            with self._lock:
                idle = self._idle.setdefault(origin, [])
                reused = idle.pop() if idle else None
            connection = reused or self._connect(origin, proxy)
            try:
                connection.request(method, target, headers=headers)
                reply = connection.getresponse()
                break
            except BaseException as error:
                connection.close()
                # Servers close idle connections without notice.
                if not (reused and isinstance(error, ConnectionError | ssl.SSLEOFError)):
                    raise
        return self._receive(reply, connection, idle)

    def _may_see_password(self, origin: Origin) -> bool:
        upgraded = Origin("https", self._origin.host, 443)
        return origin == self._origin or (self._origin.port == 80 and origin == upgraded)

    def _receive(
        self,
        reply: http.client.HTTPResponse,
        connection: http.client.HTTPConnection,
        idle: list[http.client.HTTPConnection],
    ) -> Response:
        reusable = False
        try:
            body = _read_body(reply) if reply.status == 200 else reply.read(_ERROR_PAGE_BYTES)
            reusable = reply.isclosed() and not reply.will_close
        finally:
            reply.close()
            if reusable:
                with self._lock:
                    idle.append(connection)
            else:
                connection.close()
        return Response(reply.status, reply.headers, body)

    def _connect(self, origin: Origin, proxy: SplitResult | None) -> http.client.HTTPConnection:
        _, host, port = Origin.of(proxy) if proxy else origin
        connection: http.client.HTTPConnection
        if origin.scheme == "http":
            connection = http.client.HTTPConnection(host, port, CONNECT_SECONDS)
        else:
            with self._lock:
                self._tls = self._tls or _tls_context(self._ca_bundle)
            connection = http.client.HTTPSConnection(host, port, timeout=CONNECT_SECONDS, context=self._tls)
            if proxy:
                connection.set_tunnel(origin.host, origin.port, _proxy_headers(proxy))
        try:
            connection.connect()
        except BaseException:
            connection.close()
            raise
        # This bounds each wait for more bytes, not the whole transfer.
        connection.sock.settimeout(self._stall_seconds)
        return connection


def _tls_context(ca_bundle: bytes | None) -> ssl.SSLContext:
    context = ssl.create_default_context()
    if ca_bundle:
        context.load_verify_locations(cadata=ca_bundle.decode("ascii", "ignore"))
    return context


def _read_body(reply: http.client.HTTPResponse) -> bytes:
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


def _proxy_for(origin: Origin) -> SplitResult | None:
    if not any(name.lower() in ("http_proxy", "https_proxy", "all_proxy") for name in os.environ):
        return None
    import urllib.request

    proxies = urllib.request.getproxies_environment()
    proxy = proxies.get(origin.scheme) or proxies.get("all")
    if not proxy or urllib.request.proxy_bypass(f"{origin.host}:{origin.port}"):
        return None
    if "://" in proxy and not proxy.startswith("http://"):
        raise StoreError("only http:// proxies are supported; change the proxy, or list the host in no_proxy")
    return urlsplit(proxy if "://" in proxy else f"http://{proxy}")


def _proxy_headers(proxy: SplitResult) -> dict[str, str]:
    authorization = _basic_authorization(proxy)
    return {"Proxy-Authorization": authorization} if authorization else {}


def _basic_authorization(url: SplitResult) -> str | None:
    if url.username is None:
        return None
    return "Basic " + base64.b64encode(unquote_to_bytes(f"{url.username}:{url.password or ''}")).decode()


def _close_all(idle: dict[Origin, list[http.client.HTTPConnection]]) -> None:
    for connections in idle.values():
        for connection in connections:
            connection.close()
