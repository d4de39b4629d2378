"""Finds the endpoint, region and credentials for S3 in the order of the AWS CLI."""

import re

from packchain.errors import InvalidInput
from packchain.stores.location import Location
from packchain.text import printable
from packchain.trace import trace_once

from .access import Access
from .aws_credentials import find_credentials
from .aws_hosts import Address, EndpointResolver
from .aws_profile import Profile
from .aws_request_options import s3_request_options
from .settings import Section, Setting, checked_endpoint, from_environment, from_options, is_switched_on

_DEFAULT_REGION = "us-east-1"


def find_access(location: Location) -> Access:
    """Work out how to reach an `s3://` location. This may sign in, and sends no request to the bucket."""
    profile = Profile.chosen(from_options(location.options, "profile"))
    region_setting = _region(location, profile)
    region = region_setting.value if region_setting else _DEFAULT_REGION
    endpoint = _custom_endpoint(location, profile)
    resolver = _resolver(location.host, endpoint, profile)
    address = resolver.address(region)
    config = s3_request_options(location.options) | {
        "skip_signature": "false",  # Or obstore would take it from a variable that the AWS CLI ignores.
        "conditional_put": "etag",
    }
    trace_once(f"endpoint {address.endpoint}, region {region}")
    credentials = find_credentials(profile, address.signing_region)
    ca_bundle = _variable_or_profile("ca_bundle", profile)

    def access_at(address: Address) -> Access:
        return Access(
            address.endpoint,
            config | credentials.config | _address_config(address),
            credentials.source,
            credentials.provider,
            host_setting=_host_setting(endpoint, region_setting),
            ca_bundle=ca_bundle,
            may_need_bare_etags=endpoint is not None,
            bucket_url=address.bucket_url(location.host),
            in_region=lambda region: access_at(resolver.address(region)),
        )

    return access_at(address)


def _address_config(address: Address) -> Section:
    return {
        "region": address.signing_region,
        # Obstore reads the environment too, where the second would beat a plain `endpoint`.
        "endpoint": address.endpoint,
        "aws_endpoint_url_s3": address.endpoint,
        "virtual_hosted_style_request": str(address.includes_bucket).lower(),
        "s3_express": str(address.needs_session).lower(),
    }


def _region(location: Location, profile: Profile) -> Setting | None:
    region = (
        from_options(location.options, "region")
        or from_environment("AWS_REGION", "AWS_DEFAULT_REGION")
        or profile.get("region")
    )
    if region and not re.fullmatch(r"[\w-]{1,64}", region.value, re.ASCII):
        raise InvalidInput(
            f"'{printable(region.value[:64])}' is not a region; write it like eu-west-1 in {region.source}"
        )
    return region


def _custom_endpoint(location: Location, profile: Profile) -> Setting | None:
    endpoint = from_options(location.options, "endpoint")
    if endpoint or is_switched_on(_variable_or_profile("ignore_configured_endpoint_urls", profile)):
        return endpoint
    return (
        from_environment("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
        or profile.s3_service_endpoint()
        or profile.get("endpoint_url")
    )


def _resolver(bucket: str, endpoint: Setting | None, profile: Profile) -> EndpointResolver:
    style = profile.get_for_s3("addressing_style")
    dual_stack_switches = (
        profile.get_for_s3("use_dualstack_endpoint"),
        _variable_or_profile("use_dualstack_endpoint", profile),
    )
    return EndpointResolver(
        bucket,
        custom_endpoint=checked_endpoint(endpoint) if endpoint else None,
        addressing_style=style.value if style else None,
        fips=is_switched_on(_variable_or_profile("use_fips_endpoint", profile)),
        dual_stack=any(map(is_switched_on, dual_stack_switches)),
    )


def _variable_or_profile(key: str, profile: Profile) -> Setting | None:
    """A setting of the profile that the variable `AWS_<KEY>` overrides."""
    return from_environment(f"AWS_{key.upper()}") or profile.get(key)


def _host_setting(endpoint: Setting | None, region: Setting | None) -> str:
    if endpoint:
        return f"the endpoint in {endpoint.source}"
    if region:
        return f"the region in {region.source}"
    return "the endpoint (none is set, so it is AWS's)"
