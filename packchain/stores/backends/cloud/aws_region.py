"""Asks S3 which region a bucket is in. Obstore shows neither the headers nor the body of a redirect."""

import re

from packchain.errors import StoreError, StoreUnavailable
from packchain.stores.backends.http.client import HttpClient
from packchain.stores.backends.network import is_transient_status


def ask_for_region(bucket_url: str, name: str, ca_bundle: bytes | None) -> str | None:
    """The bucket's region, or None if the server names none. `name` stands for the bucket in messages.

    The request is not signed: S3 names the region even as it refuses.
    """
    try:
        response = HttpClient(bucket_url, name, ca_bundle).request("HEAD", "")
    except StoreUnavailable:
        raise
    except StoreError:
        return None
    region = response.headers.get("x-amz-bucket-region", "")
    if re.fullmatch("[a-z0-9-]{1,30}", region):
        return region
    if is_transient_status(response.status):
        raise StoreUnavailable(f"cannot find the region of {name}: S3 answered {response.status}; try again later")
    return None
