"""Finds the account, endpoint and credentials for Azure Blob Storage, under the names that `az` uses.

Azure-identity is not used. Git starts a process for each command, and loading that library and getting a managed
identity's token took 232 ms of CPU, against 32 ms here (version 1.27).
"""

import os
import re

from packchain.errors import AccessDenied, InvalidInput
from packchain.stores.location import Location
from packchain.text import printable

from .access import Access, Credentials, CredentialSource
from .settings import (
    Setting,
    checked_endpoint,
    checked_secret,
    from_environment,
    from_options,
    metadata_allowed,
    read_ini,
    variable,
)

_StorageSettings = dict[str, Setting]
"""The parts of a connection string by lower-case name, whether they came as one string or separately."""

_RESOURCE = "https://storage.azure.com/"
_METADATA_HOST = "http://169.254.169.254"
_CONNECTION_STRING = "AZURE_STORAGE_CONNECTION_STRING"
# The variables, and the keys of the CLI's config file, that stand for each part of a connection string.
_VARIABLES = {
    "accountname": ("AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME"),
    "accountkey": ("AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_ACCESS_KEY"),
    "sharedaccesssignature": ("AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY"),
    "blobendpoint": ("AZURE_STORAGE_SERVICE_ENDPOINT", "AZURE_STORAGE_ENDPOINT"),
}
_CONFIG_KEYS = {"accountname": "account", "accountkey": "key", "sharedaccesssignature": "sas_token"}


def find_access(location: Location) -> Access:
    """Work out how to reach an `az://` location. This may sign in, and sends no request to the container."""
    cli_folder = variable("AZURE_CONFIG_DIR") or "~/.azure"
    storage = _storage_settings(os.path.join(cli_folder, "config"))
    custom_endpoint = from_options(location.options, "endpoint") or _part(storage, "blobendpoint")
    account = _account(storage, custom_endpoint)
    config = {"account_name": account.value}
    if custom_endpoint:
        endpoint = checked_endpoint(custom_endpoint)
        host_setting = f"the endpoint in {custom_endpoint.source}"
        config["use_emulator"] = "false"  # Or a variable would send the requests to another address.
    else:
        endpoint = _account_endpoint(account, storage)
        host_setting = f"the account in {account.source}"
    config["endpoint"] = endpoint
    credentials = _shared_secret(storage) or _application_identity() or _cli_login(cli_folder) or _managed_identity()
    return Access(endpoint, config | credentials.config, credentials.source, credentials.provider, host_setting)


def _storage_settings(config_path: str) -> _StorageSettings:
    """A connection string in the environment, or else the separate variables over the CLI's config file."""
    saved = _saved_settings(config_path)
    connection_string = from_environment(_CONNECTION_STRING)
    if connection_string:
        return _split(connection_string)
    given = {}
    for name, variables in _VARIABLES.items():
        setting = from_environment(*variables)
        if setting:
            given[name] = setting
    saved_account = _part(saved, "accountname")
    given_account = _part(given, "accountname")
    if saved_account and given_account and saved_account.value != given_account.value:
        return given  # The saved secret belongs to another account.
    if "sharedaccesssignature" in given:
        saved.pop("accountkey", None)
    return saved | given


def _saved_settings(config_path: str) -> _StorageSettings:
    section = read_ini(config_path).get("storage", {})
    source = f"[storage] in {printable(config_path)}"
    from_connection_string = _split(Setting(section.get("connection_string", ""), source))
    if from_connection_string:
        return from_connection_string
    return {name: Setting(section.get(key, ""), source) for name, key in _CONFIG_KEYS.items()}


def _split(connection_string: Setting) -> _StorageSettings:
    parts = {}
    for part in connection_string.value.split(";"):
        if part.strip():
            name, _, value = part.partition("=")
            parts[name.strip().lower()] = Setting(value.strip(), connection_string.source)
    return parts


def _part(storage: _StorageSettings, name: str) -> Setting | None:
    """One of the settings, unless it is absent or empty."""
    setting = storage.get(name)
    return setting if setting and setting.value else None


def _account(storage: _StorageSettings, custom_endpoint: Setting | None) -> Setting:
    """The storage account's name, as it is given or as the endpoint implies it."""
    account = _part(storage, "accountname")
    if account is None and custom_endpoint:
        # An emulator has the account in its path, and the service has it in its host name.
        host, _, path = checked_endpoint(custom_endpoint).partition("://")[2].partition("/")
        account = Setting(path or host.partition(".")[0], custom_endpoint.source)
    if account is None:
        if variable(_CONNECTION_STRING):
            raise AccessDenied(f"{_CONNECTION_STRING} has neither AccountName nor BlobEndpoint; copy it again, whole")
        raise AccessDenied(
            f"found no Azure credentials that name a storage account; set AZURE_STORAGE_ACCOUNT or {_CONNECTION_STRING}"
        )
    if not re.fullmatch("[a-z0-9]+", account.value):
        raise InvalidInput(
            f"the Azure storage account's name from {account.source} is not valid; use lower-case letters and digits"
        )
    return account


def _account_endpoint(account: Setting, storage: _StorageSettings) -> str:
    protocol = storage.get("defaultendpointsprotocol", Setting("https", account.source))
    suffix = storage.get("endpointsuffix", Setting("core.windows.net", protocol.source))
    return checked_endpoint(Setting(f"{protocol.value}://{account.value}.blob.{suffix.value}", suffix.source))


def _shared_secret(storage: _StorageSettings) -> Credentials | None:
    """An account key, a SAS or a bearer token, in that order.

    The type is pinned, or obstore would choose among whatever else it finds in the environment.
    """
    key = _part(storage, "accountkey")
    if key:
        source = CredentialSource(key.source, "put the account's current key there")
        return Credentials(source, {"credential_type": "access_key", "account_key": checked_secret(key)})
    signature = _part(storage, "sharedaccesssignature")
    if signature:
        source = CredentialSource(signature.source, "put a current SAS there")
        return Credentials(source, {"credential_type": "sas_token", "sas_key": checked_secret(signature)})
    token = from_environment("AZURE_STORAGE_TOKEN")
    if token:
        source = CredentialSource(token.source, "put a current token there, or unset it")
        return Credentials(source, {"credential_type": "bearer_token", "token": checked_secret(token)})
    return None


def _application_identity() -> Credentials | None:
    """A service principal or a workload identity.

    Obstore signs these in itself. Left to find them, it would also take variables of similar names.
    """
    client = variable("AZURE_CLIENT_ID")
    tenant = variable("AZURE_TENANT_ID")
    if not (client and tenant):
        return None
    config = {"client_id": client, "tenant_id": tenant}
    advice = "check it, AZURE_CLIENT_ID and AZURE_TENANT_ID"
    secret = from_environment("AZURE_CLIENT_SECRET")
    if secret:
        config |= {"credential_type": "client_secret", "client_secret": secret.value}
        return Credentials(CredentialSource(secret.source, advice), config)
    token_file = from_environment("AZURE_FEDERATED_TOKEN_FILE")
    if token_file:
        # Obstore's error for this would read like a fault of the endpoint. The value may be the token itself.
        if not os.access(token_file.value, os.R_OK):
            raise AccessDenied(f"the file in {token_file.source} cannot be read; check its path and permissions")
        config |= {"credential_type": "workload_identity", "federated_token_file": token_file.value}
        return Credentials(CredentialSource(token_file.source, advice), config)
    return None


def _cli_login(cli_folder: str) -> Credentials | None:
    if not _is_logged_in(cli_folder):
        return None
    from .tokens import RenewingToken, token_from_cli

    command = ["az", "account", "get-access-token", "--resource", _RESOURCE, "--output", "json"]
    source = CredentialSource("the Azure CLI's login", "run `az login`, in the storage account's tenant")
    return Credentials(source, {}, RenewingToken(lambda: token_from_cli(command, "az login")))


def _is_logged_in(cli_folder: str) -> bool:
    """Whether the Azure CLI has a login. Its profile outlives `az logout`, but then lists no subscription."""
    try:
        with open(os.path.join(os.path.expanduser(cli_folder), "azureProfile.json"), "rb") as file:
            return b'"tenantId"' in file.read()
    except OSError:
        return False


def _managed_identity() -> Credentials:
    """The machine's own identity. It is the last resort, so without one this raises `AccessDenied`."""
    if not metadata_allowed():
        raise AccessDenied(_no_credentials_message())
    from .tokens import RenewingToken, token_from_metadata

    url, headers = _managed_identity_request()
    source = CredentialSource("the machine's managed identity", "check that it belongs to the storage account's tenant")
    return Credentials(source, {}, RenewingToken(lambda: token_from_metadata(url, headers, _no_credentials_message())))


def _managed_identity_request() -> tuple[str, dict[str, str]]:
    """The URL and headers with which to ask for a token: App Service's if it has set them, or else a VM's."""
    query = f"resource={_RESOURCE}"
    client = variable("AZURE_CLIENT_ID")
    if client:
        query += f"&client_id={client}"
    app_service = variable("IDENTITY_ENDPOINT")
    secret = variable("IDENTITY_HEADER")
    if app_service and secret:
        return f"{app_service}?api-version=2019-08-01&{query}", {"X-IDENTITY-HEADER": secret}
    host = (variable("AZURE_POD_IDENTITY_AUTHORITY_HOST") or _METADATA_HOST).rstrip("/")
    return f"{host}/metadata/identity/oauth2/token?api-version=2018-02-01&{query}", {"Metadata": "true"}


def _no_credentials_message() -> str:
    if variable(_CONNECTION_STRING):  # The separate variables are then ignored.
        advice = f"add AccountKey or SharedAccessSignature to {_CONNECTION_STRING}"
    elif variable("AZURE_CLIENT_SECRET", "AZURE_FEDERATED_TOKEN_FILE"):
        advice = "set both AZURE_CLIENT_ID and AZURE_TENANT_ID"
    else:
        advice = f"set {_CONNECTION_STRING}, AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN"
    return f"found no Azure credentials; {advice}, or run `az login`"
