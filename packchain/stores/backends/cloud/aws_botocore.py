"""AWS credentials that take work to get: `aws login`, SSO, roles, `credential_process`, containers and instances."""

import getpass
import os

from botocore import exceptions
from botocore.config import Config
from botocore.credentials import ProcessProvider
from botocore.session import Session
from botocore.utils import JSONFileCache

from packchain.errors import AccessDenied
from packchain.extras import install_command
from packchain.stores.backends.network import CONNECT_SECONDS
from packchain.system import TERMINAL
from packchain.text import printable
from packchain.trace import trace_once

from .aws_process import run_once
from .settings import checked_secret, variable
from .tokens import ask_again_soon

_CACHED_PROVIDERS = ("assume-role", "assume-role-with-web-identity", "sso")


class BotocoreCredentials:
    """A credential provider for obstore. The first keys are fetched at once, where a failure reads well."""

    def __init__(self, profile: str, region: str, *, is_chosen: bool, otherwise: str) -> None:
        # Naming the profile switches off web identity from the environment, as `--profile` does.
        session = Session(profile=profile if is_chosen else None)
        if not is_chosen and variable("AWS_PROFILE") and variable("AWS_DEFAULT_PROFILE"):
            session.set_config_variable("profile", profile)  # Botocore would prefer the older variable.
        session.set_config_variable("region", region)
        session.set_default_client_config(
            Config(connect_timeout=CONNECT_SECONDS, read_timeout=10, retries={"total_max_attempts": 2})
        )
        try:
            _behave_like_the_cli(session)
            _take_over_credential_processes(session)
            self._credentials = session.get_credentials()
            if self._credentials is not None:
                self()
        except AccessDenied:
            raise
        except Exception as error:  # A credential process can cause nearly any kind.
            raise AccessDenied(_explain(error, printable(profile))) from None
        if self._credentials is None:
            raise AccessDenied(otherwise)
        trace_once(f"credentials: from {self._credentials.method}, for the profile {profile}")

    def __call__(self) -> dict[str, object]:
        keys = self._credentials.get_frozen_credentials()  # Renews them when they are due.
        return {
            "access_key_id": checked_secret(keys.access_key),
            "secret_access_key": keys.secret_key,
            "token": checked_secret(keys.token) if keys.token else None,
            "expires_at": ask_again_soon(),
        }


def _behave_like_the_cli(session: Session) -> None:
    """Git starts a process for each command; the CLI's cache spares each a sign-in and an MFA code."""
    resolver = session.get_component("credential_provider")
    cache = JSONFileCache(os.path.expanduser("~/.aws/cli/cache"))
    if os.access(os.path.expanduser("~/.aws"), os.W_OK):
        for name in _CACHED_PROVIDERS:
            resolver.get_provider(name).cache = cache
    resolver.get_provider("assume-role")._prompter = _ask_at_the_terminal


def _take_over_credential_processes(session: Session) -> None:
    """Botocore would hand them our standard input. A role's source profile has providers of its own."""
    resolver = session.get_component("credential_provider")
    resolver.get_provider("custom-process")._popen = run_once
    sources = resolver.get_provider("assume-role")._profile_provider_builder
    sources._create_process_provider = lambda name: ProcessProvider(name, lambda: session.full_config, run_once)


def _ask_at_the_terminal(prompt: str) -> str:
    """Without a terminal `getpass` would read standard input, which is git's protocol."""
    try:
        os.close(os.open(TERMINAL[0], os.O_RDWR))
    except OSError:
        raise AccessDenied("the AWS role needs an MFA code; run the command once in a terminal") from None
    return getpass.getpass(prompt)


def _explain(error: Exception, profile: str) -> str:
    """Botocore's own messages may quote what a credential process printed, so they are left out."""
    if isinstance(error, exceptions.SSOError | exceptions.TokenRetrievalError):
        return f"the SSO session of AWS profile '{profile}' is missing or expired; run `aws sso login`"
    if isinstance(error, exceptions.ConfigParseError):
        return f"AWS profile '{profile}' needs botocore, which cannot parse its files; save them in UTF-8 with no BOM"
    if isinstance(error, exceptions.MissingDependencyException):
        return f"AWS profile '{profile}' uses `aws login`, which needs awscrt; run `{install_command('s3')}`"
    # By name, since a botocore from before `aws login` lacks these classes and still serves the rest.
    kinds = {kind.__name__ for kind in type(error).__mro__}
    if "LoginInsufficientPermissions" in kinds:
        return f"the login of AWS profile '{profile}' may not be renewed; ask for the right signin:CreateOAuth2Token"
    if "LoginError" in kinds:
        return f"the login of AWS profile '{profile}' is missing or expired; run `aws login`"
    cause = type(error).__name__
    if isinstance(error, exceptions.ClientError):
        cause = printable(str(error.response.get("Error", {}).get("Code")))
    return (
        f"AWS profile '{profile}' gave no usable credentials ({cause}); "
        "run `aws sts get-caller-identity` with it to see why"
    )
