"""Opens buckets, and imports only what the location's scheme needs."""

from typing import TYPE_CHECKING

from packchain.errors import InvalidInput
from packchain.extras import missing_extra
from packchain.stores.interface import Store
from packchain.stores.location import BUCKET_SCHEMES, Location

if TYPE_CHECKING:
    from .client import BucketClient

_EXTRAS = {"s3": "s3", "az": "azure", "gs": "gcs"}
_PART_RETRIES = 5


def open_bucket(location: Location) -> Store:
    """Find the credentials and build the store. No request goes to the store itself yet."""
    client = _connect(location)
    from .bucket import BucketStore

    return BucketStore(location, client)


def upload_file(location: Location, path: str) -> None:
    """Stream a local file to the key `location.path` of a bucket, replacing what is there."""
    if location.scheme not in BUCKET_SCHEMES or not location.path:
        raise InvalidInput(f"cannot upload to {location}; name a key in a bucket, as in s3://bucket/file.tar")
    # Only obstore can repeat a single part of an upload.
    _connect(location, retries=_PART_RETRIES).upload(location.path, path)


def _connect(location: Location, retries: int = 0) -> "BucketClient":
    """Build the client for a location's bucket. Obstore itself repeats a failed request `retries` times."""
    try:
        import obstore  # noqa: F401
    except ImportError:
        raise missing_extra(f"{location.scheme}:// remotes need", _EXTRAS[location.scheme]) from None
    from .client import BucketClient

    if location.scheme == "s3":
        from .aws import find_access
    elif location.scheme == "az":
        from .azure import find_access
    else:
        from .google import find_access
    return BucketClient(location, find_access(location), retries)
