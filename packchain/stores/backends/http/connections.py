"""Kept-alive HTTP connections, direct or through the proxy that the environment names."""

import base64
import http.client
import os
import ssl
import threading
import weakref
from typing import NamedTuple
from urllib.parse import SplitResult, unquote_to_bytes, urlsplit

from packchain.errors import StoreError
from packchain.stores.backends.network import CONNECT_SECONDS, proxy_variable, stall_seconds

_DEFAULT_PORTS = {"http": 80, "https": 443}


class Origin(NamedTuple):
    """The scheme, host and port of a URL. They decide which connection serves it, and who may see a password."""

    scheme: str
    host: str
    port: int

    @classmethod
    def of(cls, url: SplitResult) -> "Origin":
        """The origin of an HTTP or HTTPS URL. Raises `ValueError` for any other."""
        if url.scheme not in _DEFAULT_PORTS or not url.hostname:
            raise ValueError("not an HTTP URL")
        host = url.hostname if url.hostname.isascii() else url.hostname.encode("idna").decode()
        return cls(url.scheme, host, url.port or _DEFAULT_PORTS[url.scheme])


class Proxy(NamedTuple):
    """An HTTP proxy."""

    origin: Origin
    headers: dict[str, str]
    """Its `Proxy-Authorization`, if its URL has a user."""


class ConnectionPool:
    """Opens connections, and keeps the idle ones for each origin. Any thread may call."""

    def __init__(self, ca_bundle: bytes | None) -> None:
        self._ca_bundle = ca_bundle
        self._stall_seconds = stall_seconds()
        self._tls: ssl.SSLContext | None = None
        self._lock = threading.Lock()
        self._idle: dict[Origin, list[http.client.HTTPConnection]] = {}
        weakref.finalize(self, _close_all, self._idle)

    def take_idle(self, origin: Origin) -> http.client.HTTPConnection | None:
        """The connection to this origin that was used last, if one is idle. The server may have closed it."""
        with self._lock:
            idle = self._idle.get(origin)
            return idle.pop() if idle else None

    def put_back(self, origin: Origin, connection: http.client.HTTPConnection) -> None:
        with self._lock:
            self._idle.setdefault(origin, []).append(connection)

    def connect(self, origin: Origin, proxy: Proxy | None) -> http.client.HTTPConnection:
        """Open a new connection. Through a proxy, HTTPS goes in a tunnel."""
        peer = proxy.origin if proxy else origin
        connection: http.client.HTTPConnection
        if origin.scheme == "http":
            connection = http.client.HTTPConnection(peer.host, peer.port, CONNECT_SECONDS)
        else:
            tls = self._tls_context()
            connection = http.client.HTTPSConnection(peer.host, peer.port, timeout=CONNECT_SECONDS, context=tls)
            if proxy:
                connection.set_tunnel(origin.host, origin.port, proxy.headers)
        try:
            connection.connect()
        except BaseException:
            connection.close()
            raise
        # This bounds each wait for more bytes, not the whole transfer.
        connection.sock.settimeout(self._stall_seconds)
        return connection

    def _tls_context(self) -> ssl.SSLContext:
        """The one TLS context. It is made on first use, since loading the authorities is slow."""
        with self._lock:
            if self._tls is None:
                context = ssl.create_default_context()
                if self._ca_bundle:
                    context.load_verify_locations(cadata=self._ca_bundle.decode("ascii", "ignore"))
                self._tls = context
            return self._tls


def proxy_for(origin: Origin) -> Proxy | None:
    """The proxy that the environment names for an origin, unless `no_proxy` exempts it."""
    if not any(name.lower() in ("http_proxy", "https_proxy", "all_proxy") for name in os.environ):
        return None
    import urllib.request

    proxies = urllib.request.getproxies_environment()
    address = proxies.get(origin.scheme) or proxies.get("all")
    if not address or urllib.request.proxy_bypass(f"{origin.host}:{origin.port}"):
        return None
    if "://" not in address:
        address = f"http://{address}"
    # The address is never shown, as it may hold a password.
    variable = proxy_variable(origin.scheme)
    if not address.startswith("http://"):
        raise StoreError(f"only http:// proxies are supported; change {variable}, or list {origin.host} in no_proxy")
    try:
        url = urlsplit(address)
        proxy_origin = Origin.of(url)
    except ValueError:
        raise StoreError(f"{variable} is not a valid URL; write http://[user:password@]host:port") from None
    authorization = basic_authorization(url)
    return Proxy(proxy_origin, {"Proxy-Authorization": authorization} if authorization else {})


def basic_authorization(url: SplitResult) -> str | None:
    """The header value for a URL's `user:password@`, if it has one."""
    if url.username is None:
        return None
    user_and_password = unquote_to_bytes(f"{url.username}:{url.password or ''}")
    return "Basic " + base64.b64encode(user_and_password).decode()


def _close_all(idle: dict[Origin, list[http.client.HTTPConnection]]) -> None:
    for connections in idle.values():
        for connection in connections:
            connection.close()
