"""Finds the credentials for GCS: a token, a key file, gcloud's login or the machine's own.

Google-auth is not used. Git starts a process for each command, and loading that library and getting the machine's
token took 206 ms of CPU, against 34 ms here (version 2.63).
"""

import os
import re

from packchain.errors import AccessDenied, InvalidInput
from packchain.stores.location import Location
from packchain.system import IS_WINDOWS, config_folder
from packchain.text import decode_text_file, printable
from packchain.trace import trace_once

from .access import Access, CredentialProvider, Credentials, CredentialSource
from .settings import checked_endpoint, checked_secret, from_environment, from_options, metadata_allowed, variable

_ENDPOINT = "https://storage.googleapis.com"
# By address, since looking up its name off the cloud can take longer than any timeout of ours.
_METADATA_HOST = "169.254.169.254"
_KEY_FILE_VARIABLE = "GOOGLE_APPLICATION_CREDENTIALS"
_TYPES_THAT_OBSTORE_READS = ("service_account", "authorized_user")
_NO_CREDENTIALS = (
    f"found no Google credentials; set {_KEY_FILE_VARIABLE}, or run `gcloud auth application-default login`"
)


def find_access(location: Location) -> Access:
    """Work out how to reach a `gs://` location. This may sign in, and sends no request to the bucket."""
    headers = _billing_headers(location)
    custom_endpoint = from_options(location.options, "endpoint") or from_environment("GOOGLE_BASE_URL")
    if custom_endpoint:
        endpoint = checked_endpoint(custom_endpoint)
        host_setting = f"the endpoint in {custom_endpoint.source}"
    else:
        endpoint = _ENDPOINT
        host_setting = "the URL"
    credentials = (
        _bearer_token() or _service_account() or _default_credentials() or _gcloud_login() or _machine_identity()
    )
    config = {"base_url": endpoint} | credentials.config
    return Access(endpoint, config, credentials.source, credentials.provider, host_setting, headers=headers)


def _billing_headers(location: Location) -> dict[str, str] | None:
    project = from_options(location.options, "billing-project")
    if project is None:
        return None
    if not re.fullmatch("[a-z0-9.:-]+", project.value):
        raise InvalidInput(f"{project.source} names no Google project; write the project's id or number")
    return {"x-goog-user-project": project.value}


def _bearer_token() -> Credentials | None:
    token = from_environment("CLOUDSDK_AUTH_ACCESS_TOKEN", "GOOGLE_OAUTH_ACCESS_TOKEN")
    if token is None:
        return None
    source = CredentialSource(token.source, "put a current token there, or unset it")
    return Credentials(source, {"bearer_token": checked_secret(token)})


def _service_account() -> Credentials | None:
    """A service account's key file, or the key itself, from the variables that only obstore defines."""
    for name in ("GOOGLE_SERVICE_ACCOUNT_PATH", "GOOGLE_SERVICE_ACCOUNT"):
        path = variable(name)
        if path and not _is_account_address(path):
            return Credentials(CredentialSource(name, "name the path of a valid key file"), {"service_account": path})
    key = from_environment("GOOGLE_SERVICE_ACCOUNT_KEY")
    if key:
        return Credentials(CredentialSource(key.source, "put a current key there"), {"service_account_key": key.value})
    return None


def _is_account_address(value: str) -> bool:
    """Whether this is an account's email address, which deployment scripts keep in GOOGLE_SERVICE_ACCOUNT."""
    return value.endswith(".gserviceaccount.com") and not os.path.isfile(value)


def _default_credentials() -> Credentials | None:
    """Google's application default credentials: the file that the variable names, or else the one that gcloud saved."""
    path = variable(_KEY_FILE_VARIABLE)
    if path:
        # The variable is easily given the key itself in place of its path, so only a real path is shown.
        name = f"{_KEY_FILE_VARIABLE} ({printable(path)})" if os.path.exists(path) else _KEY_FILE_VARIABLE
        source = CredentialSource(name, "name the path of a valid key file")
    else:
        path = os.path.join(_gcloud_folder(), "application_default_credentials.json")
        if not os.path.exists(path):
            return None
        source = CredentialSource(printable(path), "run `gcloud auth application-default login`")
    if _credentials_type(path, source) in _TYPES_THAT_OBSTORE_READS:
        trace_once(f"credentials: from {path}")
        return Credentials(source, {"application_credentials": path})
    try:
        return Credentials(source, {}, _gcloud_tokens("auth", "application-default"))
    except AccessDenied:
        raise AccessDenied(
            f"the Google credentials in {source.name} need `gcloud`, which is missing or gave no token; "
            "make `gcloud auth application-default print-access-token` work first"
        ) from None


def _credentials_type(path: str, source: CredentialSource) -> object:
    """The `type` in a credentials file. Refuses a file that obstore could not read."""
    import json

    try:
        with open(path, "rb") as file:
            data = file.read()
        if decode_text_file(data).encode() == data:
            return json.loads(data)["type"]
        problem = "are saved as UTF-16, with a BOM or as cp1252; save the file in the encoding UTF-8"
    except OSError as error:
        problem = f"cannot be read ({error.strerror}); {source.advice}"
    except (ValueError, TypeError, KeyError):
        problem = f"are not in Google's JSON format; {source.advice}"
    raise AccessDenied(f"the Google credentials in {source.name} {problem}")


def _gcloud_login() -> Credentials | None:
    try:
        accounts = os.listdir(os.path.join(_gcloud_folder(), "legacy_credentials"))
    except OSError:
        return None
    if not accounts:
        return None
    return Credentials(CredentialSource("gcloud's login", "run `gcloud auth login`"), {}, _gcloud_tokens("auth"))


def _gcloud_folder() -> str:
    # Gcloud pays no heed to XDG_CONFIG_HOME.
    default = config_folder("gcloud") if IS_WINDOWS else "~/.config/gcloud"
    return os.path.expanduser(variable("CLOUDSDK_CONFIG") or default)


def _gcloud_tokens(*command_group: str) -> CredentialProvider:
    """Tokens from `gcloud <command_group> print-access-token`."""
    from .tokens import RenewingToken, token_from_cli

    command = ["gcloud", *command_group, "print-access-token"]
    login = " ".join(["gcloud", *command_group, "login"])
    variables = {} if metadata_allowed() else {"CLOUDSDK_CORE_CHECK_GCE_METADATA": "false"}
    return RenewingToken(lambda: token_from_cli(command, login, variables))


def _machine_identity() -> Credentials:
    """The machine's service account. It is the last resort, so without one this raises `AccessDenied`."""
    if not metadata_allowed():
        raise AccessDenied(_NO_CREDENTIALS)
    from .tokens import RenewingToken, token_from_metadata

    host = variable("GCE_METADATA_HOST", "GCE_METADATA_IP") or _METADATA_HOST
    url = f"http://{host}/computeMetadata/v1/instance/service-accounts/default/token"
    headers = {"Metadata-Flavor": "Google"}
    source = CredentialSource("the machine's service account", "check that the account is enabled")
    return Credentials(source, {}, RenewingToken(lambda: token_from_metadata(url, headers, _NO_CREDENTIALS)))
