"""A remote that any static web server or CDN serves. It can only be read."""

import re
from collections.abc import Iterator, Sequence
from urllib.parse import quote

from packchain.errors import (
    AccessDenied,
    ObjectDamaged,
    ObjectMissing,
    StateDamaged,
    StoreError,
    StoreUnavailable,
    warn,
)
from packchain.stores.backends.network import TooLarge, is_transient_status, object_path, proxy_variable
from packchain.stores.interface import (
    STATE_FILE,
    STATE_TAIL_BYTES,
    Store,
    StoredObject,
    StoredState,
    content_id,
    verified,
)
from packchain.stores.location import Location

from .client import PATH_CHARACTERS, HttpClient, Response

# `Age` is rounded and includes the time in transit, so even a fresh answer may show a little.
_FRESH_SECONDS = 2
# Neither a state nor an object starts with `<`.
_is_web_page = re.compile(rb"(\xef\xbb\xbf)?\s*<").match


class HttpStore(Store):
    """Reads a remote's files by their URLs. It cannot list them, and refuses every write."""

    def __init__(self, location: Location) -> None:
        self.name = str(location)
        self._has_warned = False
        self._whole_state: Response | None = None
        """The answer of a server that ignored a range. The `read_state` that follows takes it."""
        prefix = quote(location.path, safe=PATH_CHARACTERS)
        self._client = HttpClient(f"{location.scheme}://{location.host}/{prefix}".rstrip("/"), self.name)

    def read_state(self) -> StoredState | None:
        response = self._whole_state
        self._whole_state = None
        try:
            response = response or self._fetch("GET", STATE_FILE, fresh=True)
        except TooLarge as problem:
            raise StateDamaged(str(problem)) from None
        if response is None:
            return None
        self._refuse_web_page(response.body)
        self._warn_if_cached(response)
        return StoredState(response.body, content_id(response.body))

    def still_has_state(self, known: StoredState) -> bool:
        size = len(known.data)
        start = max(size - STATE_TAIL_BYTES, 0)
        try:
            response = self._client.request("GET", STATE_FILE, fresh=True, byte_range=f"{start}-{size - 1}")
        except TooLarge:
            return False
        if response.status == 200:
            self._whole_state = response
        if response.status != 206 or response.headers.get("Content-Range") != f"bytes {start}-{size - 1}/{size}":
            return False
        self._warn_if_cached(response)
        return response.body == known.data[start:]

    def read(self, id: str) -> bytes:
        try:
            response = self._fetch("GET", object_path(id))
        except TooLarge as problem:
            raise ObjectDamaged(id, str(problem)) from None
        if response is None:
            raise ObjectMissing(id)
        try:
            return verified(id, response.body)
        except ObjectDamaged:
            self._refuse_web_page(response.body)
            raise

    def exists(self, id: str) -> bool:
        response = self._fetch("HEAD", object_path(id))
        if response and response.headers.get_content_type() == "text/html":
            self.read(id)  # Only the body tells a mislabelled object from a catch-all page.
        return response is not None

    def list_objects(self) -> Iterator[StoredObject]:
        raise StoreError(f"{self.name} cannot be listed over HTTP; use the URL of its bucket or directory")

    def prepare(self) -> None:
        raise self._read_only()

    def swap_state(self, data: bytes, expected: str | None) -> str:
        raise self._read_only()

    def write(self, data: bytes) -> str:
        raise self._read_only()

    def delete(self, ids: Sequence[str]) -> None:
        raise self._read_only()

    def _read_only(self) -> AccessDenied:
        return AccessDenied(f"{self.name} is read-only over HTTP; use the URL of its bucket or directory")

    def _fetch(self, method: str, path: str, *, fresh: bool = False) -> Response | None:
        """Request one of the remote's files. Returns None if the server says that it does not exist."""
        response = self._client.request(method, path, fresh=fresh)
        status = response.status
        if status == 200:
            return response
        if status in (404, 410):
            return None
        answered = f"cannot read {self.name}: the server answered {status}"
        if status in (401, 403):
            raise AccessDenied(f"{answered} (access denied); check the URL, and its user:password@ if any")
        if status == 407:
            variable = proxy_variable("http") or "http_proxy"  # Over HTTPS, a proxy refuses the tunnel instead.
            raise AccessDenied(f"{answered}; put the proxy's user:password@ in {variable}")
        if is_transient_status(status):
            raise StoreUnavailable(f"{answered}; try again later")
        raise StoreError(f"{answered}; check the URL")

    def _warn_if_cached(self, response: Response) -> None:
        """Warn once if a cache admits that the state is old.

        This is no error, since hosts that cache until the next deploy give a large `Age` to a state that is current.
        """
        age = response.headers.get("Age", "").strip()
        if re.fullmatch("[0-9]{1,18}", age) and int(age) > _FRESH_SECONDS and not self._has_warned:
            self._has_warned = True
            warn(
                f"a cache in front of {self.name} served a {STATE_FILE} that is {age} seconds old, so later pushes "
                "may be missing; unless each deploy clears it, send that file with `Cache-Control: no-store`"
            )

    def _refuse_web_page(self, body: bytes) -> None:
        """Raise if this is HTML: a login form, or the page that some hosts send for every unknown path."""
        if _is_web_page(body):
            raise StoreError(
                f"{self.name} answered with a web page in place of a remote's file; "
                "check the URL, and that the server asks for no login"
            )
