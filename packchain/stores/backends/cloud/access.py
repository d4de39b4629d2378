"""What each provider's module finds out about a bucket: its endpoint, its credentials and obstore's settings."""

from collections.abc import Callable
from typing import NamedTuple

from .settings import Setting

CredentialProvider = Callable[[], dict[str, object]]
"""A function that obstore calls for current credentials."""


class CredentialSource(NamedTuple):
    """Where credentials came from, for the error that follows if the store refuses them. It holds no secret."""

    name: str
    """A variable, a profile, a file or a login."""
    advice: str
    """How to replace credentials from there."""


class Credentials(NamedTuple):
    """What obstore signs requests with: fixed settings, or a provider."""

    source: CredentialSource
    config: dict[str, str]
    provider: CredentialProvider | None = None

    def __repr__(self) -> str:
        return f"Credentials({self.source.name})"  # The config holds secrets.


class Access(NamedTuple):
    """How to reach one bucket, in obstore's terms."""

    endpoint: str
    config: dict[str, str]
    """Obstore's settings, with any fixed credentials among them."""
    credential_source: CredentialSource
    credential_provider: CredentialProvider | None = None
    host_setting: str = "the endpoint"
    """The setting that chose the host, in words that can follow "check"."""
    ca_bundle: Setting | None = None
    """The path of a PEM file with certificate authorities to trust."""
    may_need_bare_etags: bool = False
    """Whether the store may be an S3 look-alike that takes ETags only without their quotes."""
    headers: dict[str, str] | None = None
    """Sent with every request."""
    bucket_url: str = ""
    """On S3, the URL at which to ask for the bucket's region."""
    in_region: "Callable[[str], Access] | None" = None
    """On S3, gives the same access with the same credentials, for a bucket that turns out to be in another region."""

    def __repr__(self) -> str:
        return f"Access({self.endpoint})"  # The config holds secrets.
