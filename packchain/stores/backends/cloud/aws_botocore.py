"""AWS credentials that take work to get: `aws login`, SSO, roles, `credential_process`, containers and instances."""

import getpass
import os
from functools import partial
from typing import Any

from botocore import exceptions
from botocore.config import Config
from botocore.credentials import Credentials, ProcessProvider
from botocore.session import Session
from botocore.utils import JSONFileCache

from packchain.errors import AccessDenied, GitwalError
from packchain.extras import install_command
from packchain.stores.backends.network import CONNECT_SECONDS
from packchain.stores.backends.private_api import require_private, unsupported_library
from packchain.system import TERMINAL
from packchain.text import printable
from packchain.trace import trace_once

from .access import CredentialProvider, CredentialSource
from .aws_process import ProcessFailed, run_cached
from .aws_profile import Profile
from .settings import Setting, checked_secret, variable
from .tokens import expiry_for_obstore

_CACHED_PROVIDERS = ("assume-role", "assume-role-with-web-identity", "sso")


def sign_in(profile: Profile, region: str, source: CredentialSource) -> CredentialProvider | None:
    """Get credentials through botocore, as a provider for obstore. Returns None if botocore finds none.

    The first keys are fetched at once: obstore would bury the cause of a failure in an error of its own.
    """
    try:
        credentials = _open_session(profile, region, source).get_credentials()
        if credentials is None:
            return None
        _current_keys(credentials, source)
    except GitwalError:
        raise
    except Exception as error:  # A credential process can cause nearly any kind.
        raise AccessDenied(_explain(error, profile, source)) from None
    trace_once(f"credentials: from {credentials.method}, for the profile {profile.name}")
    return partial(_current_keys, credentials, source)


def _current_keys(credentials: Credentials, source: CredentialSource) -> dict[str, object]:
    keys = credentials.get_frozen_credentials()  # Renews them when they are due.
    return {
        "access_key_id": checked_secret(Setting(keys.access_key, source.name)),
        "secret_access_key": keys.secret_key,
        "token": checked_secret(Setting(keys.token, source.name)) if keys.token else None,
        "expires_at": expiry_for_obstore(),
    }


def _open_session(profile: Profile, region: str, source: CredentialSource) -> Session:
    # Naming the profile switches off web identity from the environment, as `--profile` does.
    session = Session(profile=profile.name if profile.is_explicit else None)
    if not profile.is_explicit and variable("AWS_PROFILE") and variable("AWS_DEFAULT_PROFILE"):
        session.set_config_variable("profile", profile.name)  # Botocore would prefer the older variable.
    session.set_config_variable("region", region)
    session.set_default_client_config(
        Config(connect_timeout=CONNECT_SECONDS, read_timeout=10, retries={"total_max_attempts": 2})
    )
    _use_cli_cache(session)
    _replace(_provider(session, "assume-role"), "_prompter", partial(_ask_for_mfa_code, source))
    _take_over_credential_processes(session)
    return session


def _use_cli_cache(session: Session) -> None:
    """Keep temporary keys where the CLI does. Git starts a process for each command, and each would sign in anew."""
    if os.access(os.path.expanduser("~/.aws"), os.W_OK):
        cache = JSONFileCache(os.path.expanduser("~/.aws/cli/cache"))
        for name in _CACHED_PROVIDERS:
            _replace(_provider(session, name), "cache", cache)


def _take_over_credential_processes(session: Session) -> None:
    """Run each `credential_process` through `run_cached`. Botocore would hand it git's protocol as its input."""
    _replace(_provider(session, "custom-process"), "_popen", run_cached)

    def process_provider(profile_name: str) -> ProcessProvider:
        return ProcessProvider(profile_name, lambda: session.full_config, popen=run_cached)

    # A role's source profile gets providers of its own, from this builder.
    role_provider = _provider(session, "assume-role")
    require_private(role_provider, "_profile_provider_builder", library="botocore")
    _replace(role_provider._profile_provider_builder, "_create_process_provider", process_provider)


def _provider(session: Session, name: str) -> Any:
    """One of the providers in the session's chain of credential sources."""
    try:
        return session.get_component("credential_provider").get_provider(name)
    except exceptions.UnknownCredentialError:
        raise unsupported_library("botocore", f"it no longer has the credential provider `{name}`") from None


def _replace(owner: object, name: str, value: object) -> None:
    """Assign to an attribute that botocore does not promise to keep, or fail if it is gone."""
    require_private(owner, name, library="botocore")
    setattr(owner, name, value)


def _ask_for_mfa_code(source: CredentialSource, prompt: str) -> str:
    """Ask at the terminal. Without one, `getpass` would read standard input, which is git's protocol."""
    try:
        os.close(os.open(TERMINAL[0], os.O_RDWR))
    except OSError:
        raise AccessDenied(f"the role of {source.name} needs an MFA code; run the command once in a terminal") from None
    return getpass.getpass(prompt)


def _explain(error: Exception, profile: Profile, source: CredentialSource) -> str:
    """Word a failed sign-in. Botocore's messages may quote what a credential process printed, so none is shown."""
    base = profile.base_profile()
    named = f"AWS profile '{printable(base.name)}'"
    if isinstance(error, ProcessFailed):
        return f"for {base.describe('credential_process')}, credential_process {error}"
    if isinstance(error, exceptions.SSOError | exceptions.TokenRetrievalError):
        return f"the SSO session of {named} is missing or expired; run {base.cli_command('sso login')}"
    if isinstance(error, exceptions.ConfigParseError):
        path = printable(str(error.kwargs["path"]))
        advice = "save it in UTF-8 with no BOM, and repeat no heading or key"
        return f"{named} needs botocore, which cannot parse {path}; {advice}"
    if isinstance(error, exceptions.MissingDependencyException):
        return f"{named} uses `aws login`, which needs awscrt; run `{install_command('s3')}`"
    # By name, since a botocore from before `aws login` lacks these classes and still serves the rest.
    class_names = {kind.__name__ for kind in type(error).__mro__}
    if "LoginInsufficientPermissions" in class_names:
        return f"the login of {named} may not be renewed; ask for the right signin:CreateOAuth2Token"
    if "LoginError" in class_names:
        return f"the login of {named} is missing or expired; run {base.cli_command('login')}"
    cause = type(error).__name__
    if isinstance(error, exceptions.ClientError):
        cause = printable(str(error.response.get("Error", {}).get("Code")))
    return f"{source.name} gave no usable credentials ({cause}); {source.advice}"
