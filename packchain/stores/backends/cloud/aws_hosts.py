"""Where an S3 bucket is. Botocore's rules are loaded only for the hosts that follow no plain pattern."""

import re
from typing import NamedTuple

from packchain.errors import InvalidInput, StoreError

from .settings import checked_endpoint, variable

_is_ordinary_region = re.compile(r"(us|us-gov|eu|ap|sa|ca|me|af|il|mx|cn)-[a-z]+-[0-9]+").fullmatch
_is_express = re.compile(r".+--.+--xa?-s3").fullmatch


class Address(NamedTuple):
    endpoint: str
    names_bucket: bool
    """Whether the endpoint is the bucket's own, or the bucket still has to be added to the path."""
    signing_region: str
    needs_session: bool = False
    """S3 Express takes only the keys of a session."""

    def bucket_url(self, bucket: str) -> str:
        return self.endpoint if self.names_bucket else f"{self.endpoint}/{bucket}"


class Hosts(NamedTuple):
    """All that decides a bucket's address, except the region."""

    bucket: str
    custom: str | None
    style: str | None
    fips: bool
    dual_stack: bool

    def address(self, region: str) -> Address:
        if self.custom:
            # As in the CLI, this outranks FIPS and dual stack. Obstore opens sessions at AWS only.
            at_aws = self.custom.split("/")[2].endswith(".amazonaws.com") or variable("AWS_S3_EXPRESS") == "true"
            address = self._beneath(self.custom, region, in_host=self.style == "virtual")
            return address._replace(needs_session=at_aws and bool(_is_express(self.bucket)))
        if self.fips or self.dual_stack or _is_express(self.bucket) or not _is_ordinary_region(region):
            return self._from_rules(region)
        endpoint = f"https://s3.{region}.amazonaws.com{'.cn' if region.startswith('cn-') else ''}"
        return self._beneath(endpoint, region, in_host=self.style != "path")

    def _beneath(self, endpoint: str, region: str, *, in_host: bool) -> Address:
        # A dot in the name would not match the server's certificate.
        if in_host and re.fullmatch("[a-z0-9][a-z0-9-]*", self.bucket):
            return Address(checked_endpoint(endpoint.replace("://", f"://{self.bucket}.", 1)), True, region)
        return Address(endpoint, False, region)

    def _from_rules(self, region: str) -> Address:
        try:
            from botocore.endpoint_provider import EndpointProvider
            from botocore.exceptions import BotoCoreError
            from botocore.loaders import Loader
        except ImportError:
            from packchain.extras import install_command

            raise StoreError(f"finding this bucket's host needs botocore; run `{install_command('s3')}`") from None
        loader = Loader()
        rules = EndpointProvider(loader.load_service_model("s3", "endpoint-rule-set-1"), loader.load_data("partitions"))
        plain_region = region.removeprefix("fips-").removesuffix("-fips")  # The older way to ask for FIPS.
        fips = self.fips or plain_region != region
        try:
            found = rules.resolve_endpoint(
                Bucket=self.bucket,
                Region=plain_region,
                UseFIPS=fips,
                UseDualStack=self.dual_stack,
                ForcePathStyle=self.style == "path",
            )
        except BotoCoreError as error:
            raise InvalidInput(
                f"AWS has no host for '{self.bucket}' in {region} ({str(error).rstrip('.')}); "
                "check the region, use_fips_endpoint and use_dualstack_endpoint"
            ) from None
        express = found.properties.get("backend") == "S3Express"
        if express and (fips or not found.url.endswith(".amazonaws.com")):
            # Obstore would open the session at the ordinary host all the same.
            raise InvalidInput("S3 Express works only at amazonaws.com and without FIPS; use a general purpose bucket")
        signing_region = found.properties["authSchemes"][0].get("signingRegion", plain_region)
        return Address(checked_endpoint(found.url), True, signing_region, express)
