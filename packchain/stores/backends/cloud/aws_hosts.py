"""Works out an S3 bucket's host. Botocore's rules are loaded only for the hosts that follow no plain pattern."""

import re
from typing import Any, NamedTuple

from packchain.errors import InvalidInput, StoreError
from packchain.extras import install_command
from packchain.stores.backends.private_api import require_private, unsupported_library

from .settings import Setting, checked_endpoint, from_environment, is_switched_on

_is_ordinary_region = re.compile(r"(us|us-gov|eu|ap|sa|ca|me|af|il|mx|cn)-[a-z]+-[0-9]+").fullmatch
_is_express_bucket = re.compile(r".+--.+--xa?-s3").fullmatch


class Address(NamedTuple):
    """Where a bucket's requests go, and how they are signed."""

    endpoint: str
    includes_bucket: bool
    """Whether the endpoint is the bucket's own, or the bucket still has to be added to the path."""
    signing_region: str
    needs_session: bool = False
    """Whether requests are signed with the keys of a session, as S3 Express requires."""

    def bucket_url(self, bucket: str) -> str:
        return self.endpoint if self.includes_bucket else f"{self.endpoint}/{bucket}"


class EndpointResolver(NamedTuple):
    """Gives a bucket's address in any region, from all the other settings that decide it."""

    bucket: str
    custom_endpoint: str | None
    addressing_style: str | None
    """`path`, `virtual`, or anything else for the CLI's default."""
    fips: bool
    dual_stack: bool

    def address(self, region: str) -> Address:
        # As in the CLI, a custom endpoint outranks FIPS and dual stack.
        if self.custom_endpoint:
            return self._at_custom_endpoint(self.custom_endpoint, region)
        if self.fips or self.dual_stack or _is_express_bucket(self.bucket) or not _is_ordinary_region(region):
            return self._from_rules(region)
        domain = "amazonaws.com.cn" if region.startswith("cn-") else "amazonaws.com"
        return self._at(f"https://s3.{region}.{domain}", region, virtual_hosted=self.addressing_style != "path")

    def _at_custom_endpoint(self, endpoint: str, region: str) -> Address:
        address = self._at(endpoint, region, virtual_hosted=self.addressing_style == "virtual")
        if not _is_express_bucket(self.bucket):
            return address
        # Obstore opens sessions at AWS only.
        host = endpoint.split("/")[2]
        is_at_aws = host.endswith(".amazonaws.com") or is_switched_on(from_environment("AWS_S3_EXPRESS"))
        return address._replace(needs_session=is_at_aws)

    def _at(self, endpoint: str, region: str, *, virtual_hosted: bool) -> Address:
        """The bucket's address at an endpoint: in the host's name if that is asked for and possible."""
        # A dot in the bucket's name would not match the server's certificate.
        if virtual_hosted and re.fullmatch("[a-z0-9][a-z0-9-]*", self.bucket):
            url = endpoint.replace("://", f"://{self.bucket}.", 1)
            return Address(checked_endpoint(Setting(url, "the profile's addressing_style = virtual")), True, region)
        return Address(endpoint, False, region)

    def _from_rules(self, region: str) -> Address:
        """The address by botocore's copy of AWS's endpoint rules."""
        rules = _load_endpoint_rules()
        from botocore.exceptions import BotoCoreError

        plain_region = region.removeprefix("fips-").removesuffix("-fips")  # The older way to ask for FIPS.
        fips = self.fips or plain_region != region
        try:
            found = rules.resolve_endpoint(
                Bucket=self.bucket,
                Region=plain_region,
                UseFIPS=fips,
                UseDualStack=self.dual_stack,
                ForcePathStyle=self.addressing_style == "path",
            )
        except BotoCoreError as error:
            raise InvalidInput(
                f"AWS has no host for '{self.bucket}' in {region} ({str(error).rstrip('.')}); "
                "check the region, use_fips_endpoint and use_dualstack_endpoint"
            ) from None
        require_private(found, "url", "properties", library="botocore")
        is_express = found.properties.get("backend") == "S3Express"
        if is_express and (fips or not found.url.endswith(".amazonaws.com")):
            # Obstore would open the session at the ordinary host all the same.
            raise InvalidInput(
                f"'{self.bucket}' is an S3 Express bucket, which works only at amazonaws.com and without FIPS; "
                "use a general purpose bucket"
            )
        signing_region = found.properties["authSchemes"][0].get("signingRegion", plain_region)
        endpoint = checked_endpoint(Setting(found.url, f"AWS's rules for '{self.bucket}' in {region}"))
        return Address(endpoint, True, signing_region, is_express)


def _load_endpoint_rules() -> Any:
    """Botocore's `EndpointProvider` for S3. It is internal to botocore, so any release may change it."""
    try:
        from botocore.exceptions import DataNotFoundError
        from botocore.loaders import Loader
    except ImportError:
        raise StoreError(f"finding this bucket's host needs botocore; run `{install_command('s3')}`") from None
    try:
        from botocore.endpoint_provider import EndpointProvider

        loader = Loader()
        rules = EndpointProvider(loader.load_service_model("s3", "endpoint-rule-set-1"), loader.load_data("partitions"))
    except (ImportError, TypeError, DataNotFoundError):
        raise unsupported_library("botocore", "its `EndpointProvider` has changed") from None
    require_private(rules, "resolve_endpoint", library="botocore")
    return rules
