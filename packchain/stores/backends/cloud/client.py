"""Single requests to a bucket through obstore: watched for stalls, and failing with our own errors."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import obstore
from obstore.exceptions import BaseError
from obstore.store import AzureStore, GCSStore, S3Store

from packchain.errors import AccessDenied, InvalidInput, StoreError
from packchain.stores.backends.network import CONNECT_SECONDS, TooLarge, stall_seconds
from packchain.stores.interface import MAX_STORED_BYTES, StoredState, SwapConflict
from packchain.stores.location import Location
from packchain.text import decode_text_file, printable

from .access import Access
from .failures import ConditionFailed, ErrorTranslator, KeyMissing, WrongRegion
from .masked_env import ENV_PREFIXES, masked_environment
from .settings import Setting
from .watchdog import Stalled, watch

if TYPE_CHECKING:
    from obstore import ListResult, ObjectMeta, PutMode, PutResult
    from obstore.store import ObjectStore

Result = TypeVar("Result")

_PAGE_SIZE = 1000
_PART_BYTES = 8 << 20
_MAX_PARTS = 10_000
_PARTS_IN_FLIGHT = 4


class KeyInfo(NamedTuple):
    """The size and version of what a key holds."""

    size: int
    version: str


class _Route(NamedTuple):
    """Obstore's client for the bucket in one region, with the settings that it was built from."""

    access: Access
    store: "ObjectStore"
    errors: ErrorTranslator


class BucketClient:
    """Makes the requests to one bucket, over one connection pool, and follows it once to another region.

    By default obstore repeats no request, as a swap requires.
    A version is the generation on GCS, and the ETag elsewhere.
    """

    def __init__(self, location: Location, access: Access, retries: int = 0) -> None:
        self.may_need_bare_etags = access.may_need_bare_etags
        self.endpoint = access.endpoint
        self._location = location
        self._retries = retries
        self._stall_seconds = stall_seconds()
        self._route = self._open(access)
        self._may_change_region = True
        self._region_lock = threading.Lock()

    def get(self, key: str) -> StoredState:
        """The bytes at a key, and their version."""

        def download(store: "ObjectStore") -> StoredState:
            result = obstore.get(store, key)
            meta = result.meta
            if meta["size"] > MAX_STORED_BYTES:
                raise TooLarge
            return StoredState(result.bytes().to_bytes(), self._version(meta))

        return self._request("read", download)

    def get_range(self, key: str, start: int, stop: int) -> tuple[bytes, KeyInfo]:
        """Some of the bytes at a key, with the size and the version of the whole."""

        def download(store: "ObjectStore") -> tuple[bytes, KeyInfo]:
            result = obstore.get(store, key, options={"range": (start, stop)})
            info = KeyInfo(result.meta["size"], self._version(result.meta))
            return result.bytes().to_bytes(), info

        return self._request("read", download)

    def head(self, key: str) -> KeyInfo | None:
        """The size and version of a key, or None if it is missing. A missing bucket, too, gives None."""
        meta = self.metadata(key)
        return KeyInfo(meta["size"], self._version(meta)) if meta else None

    def metadata(self, key: str) -> "ObjectMeta | None":
        """All that a HEAD request tells of a key, or None if it is missing."""
        try:
            return self._request("read", lambda store: obstore.head(store, key), bodiless=True)
        except KeyMissing:
            return None

    def download(self, key: str, path: str) -> None:
        """Stream a key of any size to a local file."""
        with open(path, "wb") as file:

            def receive(store: "ObjectStore") -> None:
                for piece in obstore.get(store, key).stream(_PART_BYTES):
                    file.write(piece)

            self._request("read", receive)

    def put(self, key: str, data: bytes, cache_control: str) -> None:
        """Create or overwrite a key, in one request."""
        self._put(key, data, cache_control, "overwrite")

    def put_if(self, key: str, data: bytes, expected: str | None) -> str:
        """Replace the version `expected`, or create the key if that is None. Returns the new version."""
        mode: PutMode = "create" if expected is None else {"e_tag": expected, "version": expected}
        try:
            return self._version(self._put(key, data, "no-store", mode))
        except (KeyMissing, ConditionFailed):
            raise SwapConflict from None

    def delete(self, keys: Sequence[str]) -> None:
        """Remove keys. On Azure and GCS, one that is gone raises `KeyMissing`, and others may then be left."""
        self._request("delete from", lambda store: obstore.delete(store, keys), bodiless=True)

    def list(self, folder: str) -> Iterator[tuple[str, "ObjectMeta"]]:
        """Every key beneath a folder, at any depth, named relative to it."""

        def start(store: "ObjectStore") -> tuple[Iterator[Sequence["ObjectMeta"]], Sequence["ObjectMeta"] | None]:
            pages = obstore.list(store, folder, chunk_size=_PAGE_SIZE)
            return pages, next(pages, None)

        pages, page = self._request("list", start)
        while page:
            for meta in page:
                yield meta["path"][len(folder) + 1 :], meta
            # A listing that has begun cannot move to another region.
            page = self._attempt(self._route, "list", lambda _: next(pages, None))

    def list_level(self, folder: str) -> "ListResult[Sequence[ObjectMeta]]":
        """The keys and the common prefixes directly beneath a folder."""
        return self._request("list", lambda store: obstore.list_with_delimiter(store, folder or None))

    def upload(self, key: str, path: str, attributes: Mapping[str, str] | None = None) -> None:
        """Stream a local file of any size to a key, in parts."""
        try:
            with open(path, "rb") as file:
                part_bytes = max(_PART_BYTES, os.fstat(file.fileno()).st_size // _MAX_PARTS + 1)

                def send(store: "ObjectStore") -> None:
                    file.seek(0)  # A try in the wrong region has read some of it.
                    obstore.put(
                        store,
                        key,
                        file,
                        attributes=dict(attributes or {}),
                        chunk_size=part_bytes,
                        max_concurrency=_PARTS_IN_FLIGHT,
                    )

                self._request("write to", send)
        except OSError as error:
            raise InvalidInput(f"cannot read {printable(path)}: {error.strerror}; check the path") from None

    def _put(self, key: str, data: bytes, cache_control: str, mode: "PutMode") -> "PutResult":
        # A CDN in front of the bucket follows this header.
        attributes = {"Cache-Control": cache_control}
        return self._request(
            "write to",
            lambda store: obstore.put(store, key, data, mode=mode, attributes=attributes, use_multipart=False),
        )

    def _version(self, result: "ObjectMeta | PutResult") -> str:
        version = result["version"] if self._location.scheme == "gs" else result["e_tag"]
        if not version:
            raise StoreError(f"{self._location} gives no version for its keys; check {self._route.access.host_setting}")
        return version

    def _request(self, verb: str, call: Callable[["ObjectStore"], Result], *, bodiless: bool = False) -> Result:
        """Make one request, and make it again in the right region if S3 says that the bucket is elsewhere.

        `verb` follows "cannot" in an error. `bodiless` marks a request whose reply carries no error code.
        """
        route = self._route
        try:
            return self._attempt(route, verb, call, bodiless=bodiless)
        except WrongRegion as refusal:
            if not self._change_region(route, refusal.region):
                raise
        # The first try was turned away unread, so even a swap may be sent again.
        return self._attempt(self._route, verb, call, bodiless=bodiless)

    def _attempt(
        self, route: _Route, verb: str, call: Callable[["ObjectStore"], Result], *, bodiless: bool = False
    ) -> Result:
        """Make one request on one route, under the watchdog, and translate its failure."""
        try:
            result = watch(lambda: call(route.store), self._stall_seconds)
        except Stalled:
            raise route.errors.stalled(verb) from None
        except (BaseError, FileNotFoundError) as error:
            failure = route.errors.translate(error, verb, bodiless=bodiless)
        else:
            route.errors.was_reached = True
            return result
        # Raised out here, so that no traceback or logger can reach obstore's text.
        raise failure

    def _change_region(self, route: _Route, region: str | None) -> bool:
        """Switch to the bucket's real region, and return whether the client now has another route than `route`.

        It switches only once, for all the requests that failed together.
        """
        with self._region_lock:
            access = route.access
            if self._may_change_region and access.in_region:
                region = region or self._ask_for_region(access)
                if region:
                    moved = access.in_region(region)
                    if moved.config != access.config:
                        self._route = self._open(moved)
                self._may_change_region = False
            return self._route is not route

    def _ask_for_region(self, access: Access) -> str | None:
        from .aws_region import ask_for_region

        ca_bundle = _read_ca_bundle(access.ca_bundle) if access.ca_bundle else None
        return ask_for_region(access.bucket_url, str(self._location), ca_bundle)

    def _open(self, access: Access) -> _Route:
        store = _build_obstore(self._location, access, self._retries)
        return _Route(access, store, ErrorTranslator(self._location, access))


def _build_obstore(location: Location, access: Access, retries: int) -> "ObjectStore":
    options: dict[str, Any] = {
        "allow_http": access.endpoint.startswith("http://"),
        "connect_timeout": f"{CONNECT_SECONDS}s",
        # The watchdog catches stalls. This limit on a whole request cannot be switched off, and defaults to 30 s.
        "timeout": "1h",
        "user_agent": "gitwal",
    }
    if access.headers:
        options["default_headers"] = access.headers
    if access.ca_bundle:
        options["root_certificate"] = _read_ca_bundle(access.ca_bundle)
    store_class: Callable[..., ObjectStore] = {"s3": S3Store, "az": AzureStore, "gs": GCSStore}[location.scheme]
    try:
        with masked_environment(location.scheme, access.config):
            return store_class(
                location.host,
                config=access.config,
                credential_provider=access.credential_provider,
                client_options=options,
                retry_config={"max_retries": retries},
            )
    except (BaseError, ValueError):
        # Obstore's own message may quote the value.
        source = access.credential_source
        raise AccessDenied(
            f"the credentials from {source.name} or the settings for {location} are malformed; "
            f"{source.advice}, or check the other {ENV_PREFIXES[location.scheme]}* variables"
        ) from None


def _read_ca_bundle(setting: Setting) -> bytes:
    path = setting.value
    try:
        with open(os.path.expanduser(path), "rb") as file:
            bundle = decode_text_file(file.read()).encode()
    except OSError as error:
        raise InvalidInput(
            f"cannot read the CA bundle {printable(path)}: {error.strerror}; correct {setting.source}"
        ) from None
    if b"-----BEGIN " not in bundle:
        raise InvalidInput(f"the CA bundle {printable(path)} is not in PEM form; correct {setting.source}")
    return bundle
