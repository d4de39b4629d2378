"""Asks S3 which region a bucket is in. Obstore shows neither the headers nor the body of a redirect."""

import re

from packchain.errors import StoreError, StoreUnavailable
from packchain.stores.backends.http.client import HttpClient


def ask_for_region(bucket_url: str, name: str, ca_bundle: bytes | None) -> str | None:
    """The request is not signed: S3 names the region even as it refuses."""
    try:
        response = HttpClient(bucket_url, name, ca_bundle).request("HEAD", "")
    except StoreUnavailable:
        raise
    except StoreError:
        return None
    region = response.headers.get("x-amz-bucket-region", "")
    if re.fullmatch("[a-z0-9-]{1,30}", region):
        return region
    if response.status == 429 or (response.status >= 500 and response.status != 501):
        raise StoreUnavailable(f"cannot find the region of {name}: S3 answered {response.status}; try again later")
    return None
