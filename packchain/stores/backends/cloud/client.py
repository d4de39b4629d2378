"""Single requests to a bucket through obstore: watched for stalls, and failing with our own errors."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import obstore
from obstore.exceptions import BaseError
from obstore.store import AzureStore, GCSStore, S3Store

from packchain.errors import AccessDenied, InvalidInput, StoreError
from packchain.stores.backends.network import CONNECT_SECONDS, TooLarge, stall_seconds
from packchain.stores.interface import MAX_STORED_BYTES, StoredState, SwapConflict
from packchain.stores.location import Location
from packchain.text import printable

from .failures import ConditionFailed, Failures, KeyMissing
from .settings import Access
from .watchdog import Stalled, watch

if TYPE_CHECKING:
    from obstore import ObjectMeta, PutMode, PutResult
    from obstore.store import ObjectStore

Result = TypeVar("Result")

_PAGE_SIZE = 1000
_PART_BYTES = 8 << 20
_MAX_PARTS = 10_000
_PARTS_IN_FLIGHT = 4


class BucketClient:
    """One connection pool for everything. By default obstore repeats nothing, as a swap requires.

    A version is the generation on GCS, and the ETag elsewhere.
    """

    def __init__(self, location: Location, access: Access, retries: int = 0) -> None:
        self.may_need_bare_etags = access.may_need_bare_etags
        self._location = location
        self._failures = Failures(location, access.endpoint)
        self._stall_seconds = stall_seconds()
        self._store = _build(location, access, retries)

    def get(self, key: str) -> StoredState:
        """The bytes at a key, and their version."""

        def download() -> StoredState:
            result = obstore.get(self._store, key)
            meta = result.meta
            if meta["size"] > MAX_STORED_BYTES:
                raise TooLarge
            return StoredState(result.bytes().to_bytes(), self._version(meta))

        return self._request("read", download)

    def head(self, key: str) -> tuple[int, str] | None:
        """The size and version of a key. A missing bucket, too, gives None."""
        try:
            meta = self._request("read", lambda: obstore.head(self._store, key), bodiless=True)
        except KeyMissing:
            return None
        return meta["size"], self._version(meta)

    def put(self, key: str, data: bytes, cache_control: str) -> None:
        self._put(key, data, cache_control, "overwrite")

    def put_if(self, key: str, data: bytes, expected: str | None) -> str:
        """Replace the version `expected`, or create the key if that is None. Returns the new version."""
        mode: PutMode = "create" if expected is None else {"e_tag": expected, "version": expected}
        try:
            return self._version(self._put(key, data, "no-store", mode))
        except (KeyMissing, ConditionFailed):
            raise SwapConflict from None

    def delete(self, keys: Sequence[str]) -> None:
        """Raises `KeyMissing` on Azure and GCS if one is gone, and may then have left others in place."""
        self._request("delete from", lambda: obstore.delete(self._store, keys), bodiless=True)

    def list(self, folder: str) -> Iterator[tuple[str, "ObjectMeta"]]:
        """Every key beneath a folder, at any depth, named relative to it."""
        pages = obstore.list(self._store, folder, chunk_size=_PAGE_SIZE)
        while page := self._request("list", lambda: next(pages, None)):
            yield from ((meta["path"][len(folder) + 1 :], meta) for meta in page)

    def upload(self, key: str, path: str) -> None:
        try:
            with open(path, "rb") as file:
                part_bytes = max(_PART_BYTES, os.fstat(file.fileno()).st_size // _MAX_PARTS + 1)
                self._request(
                    "write to",
                    lambda: obstore.put(
                        self._store, key, file, chunk_size=part_bytes, max_concurrency=_PARTS_IN_FLIGHT
                    ),
                )
        except OSError as error:
            raise InvalidInput(f"cannot read {printable(path)}: {error.strerror}; check the path") from None

    def _put(self, key: str, data: bytes, cache_control: str, mode: "PutMode") -> "PutResult":
        # A CDN in front of the bucket follows this header.
        attributes = {"Cache-Control": cache_control}
        return self._request(
            "write to",
            lambda: obstore.put(self._store, key, data, mode=mode, attributes=attributes, use_multipart=False),
        )

    def _version(self, result: "ObjectMeta | PutResult") -> str:
        version = result["version"] if self._location.scheme == "gs" else result["e_tag"]
        if not version:
            raise StoreError(f"{self._location} gives no version for its keys; check the endpoint")
        return version

    def _request(self, verb: str, call: Callable[[], Result], *, bodiless: bool = False) -> Result:
        try:
            result = watch(call, self._stall_seconds)
        except Stalled:
            raise self._failures.stalled(verb) from None
        except (BaseError, FileNotFoundError) as error:
            failure = self._failures.explain(error, verb, bodiless=bodiless)
        else:
            self._failures.was_reached = True
            return result
        # Raised out here, so that no traceback or logger can reach obstore's text.
        raise failure


def _build(location: Location, access: Access, retries: int) -> "ObjectStore":
    options: dict[str, Any] = {
        "allow_http": access.endpoint.startswith("http://"),
        "connect_timeout": f"{CONNECT_SECONDS}s",
        # Stalls are the watchdog's business. This cannot be switched off, and its default is 30 seconds.
        "timeout": "1h",
        "user_agent": "gitwal",
    }
    if access.ca_bundle:
        options["root_certificate"] = _read_ca_bundle(access.ca_bundle)
    store_class: Callable[..., ObjectStore] = {"s3": S3Store, "az": AzureStore, "gs": GCSStore}[location.scheme]
    try:
        return store_class(
            location.host,
            config=access.config,
            credential_provider=access.credential_provider,
            client_options=options,
            retry_config={"max_retries": retries},
        )
    except (BaseError, ValueError):
        raise AccessDenied(
            f"the credentials or settings for {location} are malformed; copy them again from their source"
        ) from None


def _read_ca_bundle(path: str) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            bundle = file.read()
    except OSError as error:
        raise InvalidInput(
            f"cannot read the CA bundle {printable(path)}: {error.strerror}; correct AWS_CA_BUNDLE"
        ) from None
    if b"-----BEGIN " not in bundle:
        raise InvalidInput(f"the CA bundle {printable(path)} is not in PEM form; correct AWS_CA_BUNDLE")
    return bundle
