"""Finds the credentials for S3 in the order of the AWS CLI.

Plain keys are read here, since resolving a profile through botocore adds about 190 ms to each command.
Botocore is loaded for every other kind of credentials.
"""

import os
import re
from typing import NamedTuple

from packchain.errors import AccessDenied, warn
from packchain.extras import install_command
from packchain.stores.backends.private_api import unsupported_library
from packchain.text import printable
from packchain.trace import trace_once

from .access import Credentials, CredentialSource
from .aws_profile import Profile
from .settings import Setting, checked_secret, from_environment, metadata_allowed, variable

# Settings that the CLI prefers to keys in the same profile, in either file.
_OUTRANK_KEYS = ("role_arn", "web_identity_token_file", "sso_session", "sso_start_url")
# Settings that it prefers only to keys in the config file.
_OUTRANK_CONFIG_KEYS = ("credential_process", "login_session")
_WEB_IDENTITY_VARIABLE = "AWS_WEB_IDENTITY_TOKEN_FILE"
_CONTAINER_VARIABLES = ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI")
_QUOTES = tuple("\"'`\u2018\u2019\u201c\u201d")
# The secrets of look-alikes may hold `#` and `;`. So these begin a comment only after a space, or after what
# has the exact form of an AWS key id or secret.
_COMMENT = r"\s(?:#|;|//)|^(?:[A-Z0-9]{20}|[A-Za-z0-9/+]{40})[#;]"


class _Keys(NamedTuple):
    """An access key as the user wrote it down."""

    key_id: Setting
    secret: Setting
    token: Setting | None
    source: CredentialSource


def find_credentials(profile: Profile, region: str) -> Credentials:
    """The first credentials that are present. `region` is where to sign in, for those that need it."""
    keys = None
    if not profile.is_explicit:
        keys = _keys_from_environment()
    if keys is None and not _are_keys_outranked(profile):
        keys = _keys_from_profile(profile)
    if keys is None:
        return _from_botocore(profile, region)
    return _from_keys(keys)


def _keys_from_environment() -> _Keys | None:
    key_id = from_environment("AWS_ACCESS_KEY_ID")
    if key_id is None:
        return None
    secret = from_environment("AWS_SECRET_ACCESS_KEY")
    if secret is None:
        raise AccessDenied("AWS_ACCESS_KEY_ID comes without its secret; set AWS_SECRET_ACCESS_KEY as well")
    token = from_environment("AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN")
    advice = "set it and AWS_SECRET_ACCESS_KEY again"
    if token:
        advice += f", and renew or unset {token.source}"
    trace_once("credentials: from the environment")
    return _Keys(key_id, secret, token, CredentialSource(key_id.source, advice))


def _are_keys_outranked(profile: Profile) -> bool:
    """Whether the CLI would pass over the profile's keys, in favour of another way to sign in."""
    if profile.has_any(*_OUTRANK_KEYS) or _web_identity(profile):
        return True
    return profile.has_any(*_OUTRANK_CONFIG_KEYS) and "aws_access_key_id" not in profile.credentials


def _web_identity(profile: Profile) -> Setting | None:
    return None if profile.is_explicit else from_environment(_WEB_IDENTITY_VARIABLE)


def _keys_from_profile(profile: Profile) -> _Keys | None:
    key_id = profile.get("aws_access_key_id")
    if key_id is None:
        return None
    # A key in the credentials file takes no part from the config file.
    section = profile.credentials if "aws_access_key_id" in profile.credentials else profile.settings

    def part(name: str) -> Setting | None:
        return profile.get(name) if name in section else None

    where = profile.describe("aws_access_key_id")
    secret = part("aws_secret_access_key")
    if secret is None:
        raise AccessDenied(
            f"the access key of {where} comes without its secret; add aws_secret_access_key there, without indenting it"
        )
    token = part("aws_session_token") or part("aws_security_token")
    advice = "put current keys there"
    if token:
        advice += ", and renew or remove the session token"
    trace_once(f"credentials: from the profile {profile.name}")
    return _Keys(key_id, secret, token, CredentialSource(where, advice))


def _from_keys(keys: _Keys) -> Credentials:
    _warn_of_quotes_and_comments(keys.key_id, keys.secret, keys.token)
    config = {"access_key_id": checked_secret(keys.key_id), "secret_access_key": checked_secret(keys.secret)}
    if keys.token:
        config["token"] = checked_secret(keys.token)
    elif "AWS_SESSION_TOKEN" in os.environ or "AWS_TOKEN" in os.environ:
        # Only a provider keeps obstore from sending that token along with keys that it does not belong to.
        return Credentials(keys.source, {}, lambda: {**config, "token": None, "expires_at": None})
    return Credentials(keys.source, config)


def _warn_of_quotes_and_comments(*parts: Setting | None) -> None:
    """Warn of each part of a key that seems to hold more than the key. As in the CLI, it is still used whole."""
    for part in parts:
        if part is None:
            continue
        extras = []
        if part.value.startswith(_QUOTES) or part.value.endswith(_QUOTES):
            extras.append("quotes")
        if re.search(_COMMENT, part.value):
            extras.append("a comment")
        if extras:
            warn(
                f"{part.source} has {' and '.join(extras)} in it, which AWS's tools and gitwal take as part of "
                "the key; leave only the key itself"
            )


def _warn_of_source_keys(base: Profile) -> None:
    """Check the keys with which botocore will assume a role, since it uses them without a word."""
    if base.settings.get("credential_source", "").lower() == "environment":
        names = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
        _warn_of_quotes_and_comments(*map(from_environment, names))
    else:
        names = ("aws_access_key_id", "aws_secret_access_key", "aws_session_token")
        _warn_of_quotes_and_comments(*map(base.get, names))


def _from_botocore(profile: Profile, region: str) -> Credentials:
    source = _configured_source(profile)
    if source is None and not metadata_allowed():
        raise _no_credentials(profile)
    source = source or CredentialSource("the instance's role", "check the role that is attached to this instance")
    if profile.has_any("role_arn"):
        _warn_of_source_keys(profile.base_profile())
    try:
        import botocore  # noqa: F401
    except ImportError:
        raise AccessDenied(
            f"found no plain AWS keys, and SSO and roles need botocore; run `{install_command('s3')}`"
        ) from None
    try:
        from .aws_botocore import sign_in
    except ImportError as error:
        raise unsupported_library("botocore", f"loading it failed ({error})") from None
    provider = sign_in(profile, region, source)
    if provider is None:
        raise _no_credentials(profile)
    return Credentials(source, {}, provider)


def _configured_source(profile: Profile) -> CredentialSource | None:
    """Where botocore will get credentials. None if only the instance's metadata service is left."""
    web_identity = _web_identity(profile)
    if web_identity and not profile.has_any("role_arn"):
        return CredentialSource(web_identity.source, "check the file that it names, and AWS_ROLE_ARN")
    for key in (*_OUTRANK_KEYS, *_OUTRANK_CONFIG_KEYS):
        if profile.has_any(key):
            return CredentialSource(profile.describe(key), _sign_in_advice(profile))
    container = from_environment(*_CONTAINER_VARIABLES)
    if container:
        return CredentialSource(container.source, "check that variable, and the container's role")
    return None


def _sign_in_advice(profile: Profile) -> str:
    base = profile.base_profile()
    if base.has_any("sso_session", "sso_start_url"):
        return f"run {base.cli_command('sso login')}"
    if base.has_any("login_session"):
        return f"run {base.cli_command('login')}"
    return f"run {profile.cli_command('sts get-caller-identity')} to see why"


def _no_credentials(profile: Profile) -> AccessDenied:
    where = printable(f"for the profile '{profile.name}' in {profile.credentials_path}")
    configure = profile.cli_command("configure")
    if profile.is_explicit:
        advice = f"run {configure}"
        if variable("AWS_ACCESS_KEY_ID"):
            advice += ", or drop ?profile= to use AWS_ACCESS_KEY_ID"
        return AccessDenied(f"found no AWS credentials {where}; {advice}")
    return AccessDenied(
        f"found no AWS credentials in the environment, or {where}; "
        f"set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or run {configure}"
    )
