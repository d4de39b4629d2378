"""Finds the endpoint, region and credentials for S3 in the order of the AWS CLI.

Plain keys are read here. Botocore, which takes longer to load than a push takes, is left for the rest.
"""

import os
import re
from collections.abc import Callable
from typing import NamedTuple

from packchain.errors import AccessDenied, InvalidInput
from packchain.stores.location import Location
from packchain.text import printable
from packchain.trace import trace_once

from .aws_demands import demanded
from .aws_hosts import Address, Hosts
from .settings import Access, Section, checked_endpoint, checked_secret, metadata_allowed, read_ini, variable

NO_CREDENTIALS = "found no AWS credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or run `aws configure`"
# Settings that the CLI prefers to keys in the same profile.
_OUTRANK_KEYS = ("role_arn", "web_identity_token_file", "sso_session", "sso_start_url")
_OUTRANK_CONFIG_KEYS = ("credential_process", "login_session")
_PLATFORM_VARIABLES = (
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
)


class Keys(NamedTuple):
    access_key_id: str
    secret_access_key: str
    token: str | None


class Profile:
    """One profile of `~/.aws/config` and `~/.aws/credentials`."""

    def __init__(self, chosen: str | None) -> None:
        self.name = chosen or variable("AWS_PROFILE", "AWS_DEFAULT_PROFILE") or "default"
        config = read_ini(variable("AWS_CONFIG_FILE") or "~/.aws/config")
        credentials = read_ini(variable("AWS_SHARED_CREDENTIALS_FILE") or "~/.aws/credentials")
        sections = {" ".join(re.sub("[\"']", "", title).split()): values for title, values in config.items()}
        titles = [f"profile {self.name}", *(["default"] if self.name == "default" else [])]
        found = [sections[title] for title in titles if title in sections]
        self.exists = bool(found) or self.name in credentials or self.name == "default"
        self.credentials = credentials.get(self.name, {})
        self.settings = (found[0] if found else {}) | self.credentials
        self.s3_service = _nested(sections.get(f"services {self.settings.get('services')}", {}), "s3")


def find_access(location: Location) -> Access:
    chosen = location.options.get("profile")
    profile = Profile(chosen)
    if not profile.exists:
        raise AccessDenied(
            f"there is no AWS profile '{printable(profile.name)}'; check the name, or run `aws configure`"
        )
    region = _region(location, profile)
    hosts = _hosts(location, profile)
    address = hosts.address(region)
    config = demanded(location.options) | {
        "skip_signature": "false",  # Or obstore would take it from a variable that the AWS CLI ignores.
        "conditional_put": "etag",
    }
    from_environment = None if chosen else _keys_from_environment()
    keys = from_environment or _keys_from_profile(profile, chosen)
    trace_once(f"endpoint {address.endpoint.rpartition('@')[2]}, region {region}")
    if keys:
        trace_once("credentials: from " + ("the environment" if from_environment else f"the profile {profile.name}"))
    provider: Callable[[], dict[str, object]] | None = None
    if keys is None:
        provider = _provider_from_botocore(profile, chosen, address.signing_region)
    elif keys.token is None and {"AWS_SESSION_TOKEN", "AWS_TOKEN"} & os.environ.keys():
        # Only a provider keeps obstore from sending that token along with keys it does not belong to.
        provider = (keys._asdict() | {"expires_at": None}).copy
    else:
        config |= {name: value for name, value in keys._asdict().items() if value}
    ca_bundle = variable("AWS_CA_BUNDLE") or profile.settings.get("ca_bundle")

    def access_at(address: Address) -> Access:
        return Access(
            address.endpoint,
            config | _address_config(address),
            provider,
            ca_bundle,
            may_need_bare_etags=hosts.custom is not None,
            bucket_url=address.bucket_url(location.host),
            in_region=lambda region: access_at(hosts.address(region)),
        )

    return access_at(address)


def _address_config(address: Address) -> Section:
    return {
        "region": address.signing_region,
        # Obstore reads the environment too, where the second would beat a plain `endpoint`.
        "endpoint": address.endpoint,
        "aws_endpoint_url_s3": address.endpoint,
        "virtual_hosted_style_request": str(address.names_bucket).lower(),
        "s3_express": str(address.needs_session).lower(),
    }


def _region(location: Location, profile: Profile) -> str:
    region = (
        location.options.get("region")
        or variable("AWS_REGION", "AWS_DEFAULT_REGION")
        or profile.settings.get("region")
        or "us-east-1"
    )
    if not re.fullmatch(r"[\w-]{1,64}", region, re.ASCII):
        raise InvalidInput(f"'{printable(region[:64])}' is not a region; write it like eu-west-1")
    return region


def _custom_endpoint(location: Location, profile: Profile) -> str | None:
    endpoint = location.options.get("endpoint")
    if not endpoint and not _is_on("ignore_configured_endpoint_urls", profile):
        endpoint = (
            variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
            or profile.s3_service.get("endpoint_url")
            or profile.settings.get("endpoint_url")
        )
    return checked_endpoint(endpoint) if endpoint else None


def _hosts(location: Location, profile: Profile) -> Hosts:
    s3 = _nested(profile.settings, "s3")
    return Hosts(
        location.host,
        _custom_endpoint(location, profile),
        s3.get("addressing_style"),
        fips=_is_on("use_fips_endpoint", profile),
        dual_stack=s3.get("use_dualstack_endpoint", "").lower() == "true" or _is_on("use_dualstack_endpoint", profile),
    )


def _is_on(setting: str, profile: Profile) -> bool:
    return (variable(f"AWS_{setting.upper()}") or profile.settings.get(setting, "")).lower() == "true"


def _keys_from_environment() -> Keys | None:
    if not (key := variable("AWS_ACCESS_KEY_ID")):
        return None
    return _keys(key, variable("AWS_SECRET_ACCESS_KEY"), variable("AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN"))


def _keys_from_profile(profile: Profile, chosen: str | None) -> Keys | None:
    if profile.settings.keys() & _OUTRANK_KEYS or (not chosen and variable("AWS_WEB_IDENTITY_TOKEN_FILE")):
        return None
    source = profile.credentials
    if "aws_access_key_id" not in source and not profile.settings.keys() & _OUTRANK_CONFIG_KEYS:
        source = profile.settings
    if not (key := source.get("aws_access_key_id")):
        return None
    token = source.get("aws_session_token") or source.get("aws_security_token")
    return _keys(key, source.get("aws_secret_access_key"), token)


def _keys(key: str, secret: str | None, token: str | None) -> Keys:
    if not secret:
        raise AccessDenied("the AWS access key comes without its secret; set AWS_SECRET_ACCESS_KEY as well")
    return Keys(checked_secret(key), checked_secret(secret), checked_secret(token) if token else None)


def _provider_from_botocore(profile: Profile, chosen: str | None, region: str) -> Callable[[], dict[str, object]]:
    configured = profile.settings.keys() & (_OUTRANK_KEYS + _OUTRANK_CONFIG_KEYS)
    if not (configured or variable(*_PLATFORM_VARIABLES) or metadata_allowed()):
        raise AccessDenied(NO_CREDENTIALS)
    try:
        from .aws_botocore import BotocoreCredentials
    except ImportError:
        from packchain.extras import install_command

        raise AccessDenied(
            f"found no plain AWS keys, and SSO and roles need botocore; run `{install_command('s3')}`"
        ) from None
    return BotocoreCredentials(profile.name, region, is_chosen=bool(chosen), otherwise=NO_CREDENTIALS)


def _nested(section: Section, name: str) -> Section:
    """The indented `key = value` lines beneath `name =`."""
    lines = (line.partition("=") for line in section.get(name, "").splitlines())
    return {key.strip(): value.strip() for key, _, value in lines}
