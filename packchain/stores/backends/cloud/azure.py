"""Finds the account, endpoint and credentials for Azure Blob Storage, under the names that `az` uses."""

import os
import re

from packchain.errors import AccessDenied, InvalidInput
from packchain.stores.location import Location

from .settings import Access, Section, checked_endpoint, checked_secret, metadata_allowed, read_ini, variable

_RESOURCE = "https://storage.azure.com/"
_METADATA_HOST = "http://169.254.169.254"
_VARIABLES = {
    "accountname": ("AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME"),
    "accountkey": ("AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_ACCESS_KEY"),
    "sharedaccesssignature": ("AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY"),
    "blobendpoint": ("AZURE_STORAGE_SERVICE_ENDPOINT", "AZURE_STORAGE_ENDPOINT"),
}
_NO_CREDENTIALS = (
    "found no Azure credentials; set AZURE_STORAGE_CONNECTION_STRING, AZURE_STORAGE_KEY or "
    "AZURE_STORAGE_SAS_TOKEN, or run `az login`"
)


def find_access(location: Location) -> Access:
    cli_folder = os.path.expanduser(variable("AZURE_CONFIG_DIR") or "~/.azure")
    found = _storage_settings(read_ini(os.path.join(cli_folder, "config")).get("storage", {}))
    account, endpoint = _account_and_endpoint(location, found)
    config = {"account_name": account, "endpoint": endpoint}
    if location.options.get("endpoint") or found.get("blobendpoint"):
        config["use_emulator"] = "false"  # Or a variable would send the requests to another address.
    # The type is pinned, or obstore would choose among whatever else it finds in the environment.
    if credentials := _shared_secret(found) or _application_identity():
        return Access(endpoint, config | credentials)
    from .tokens import RenewingToken, token_from_cli, token_from_metadata

    if _is_logged_in(cli_folder):
        command = ["az", "account", "get-access-token", "--resource", _RESOURCE, "--output", "json"]
        return Access(endpoint, config, RenewingToken(lambda: token_from_cli(command, "az login")))
    if not metadata_allowed():
        raise AccessDenied(_NO_CREDENTIALS)
    url, headers = _managed_identity_request()
    return Access(endpoint, config, RenewingToken(lambda: token_from_metadata(url, headers, _NO_CREDENTIALS)))


def _storage_settings(saved: Section) -> Section:
    """The parts of a connection string, by lower-case name, whether they came as one or separately."""
    if connection_string := variable("AZURE_STORAGE_CONNECTION_STRING"):
        return _split(connection_string)
    given = {name: value for name, variables in _VARIABLES.items() if (value := variable(*variables))}
    from_file = _split(saved.get("connection_string", "")) or {
        "accountname": saved.get("account", ""),
        "accountkey": saved.get("key", ""),
        "sharedaccesssignature": saved.get("sas_token", ""),
    }
    if from_file.get("accountname") and given.get("accountname") not in (None, from_file["accountname"]):
        return given  # The saved secret belongs to another account.
    if "sharedaccesssignature" in given:
        from_file.pop("accountkey", None)
    return from_file | given


def _split(connection_string: str) -> Section:
    pairs = (part.partition("=") for part in connection_string.split(";") if part.strip())
    return {name.strip().lower(): value.strip() for name, _, value in pairs}


def _account_and_endpoint(location: Location, found: Section) -> tuple[str, str]:
    account = found.get("accountname")
    endpoint = location.options.get("endpoint") or found.get("blobendpoint")
    if endpoint:
        endpoint = checked_endpoint(endpoint)
        # An emulator has the account in its path, and the service in its host name.
        host, _, path = endpoint.partition("://")[2].partition("/")
        account = account or path or host.partition(".")[0]
    if not account:
        raise AccessDenied("found no Azure credentials; set AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT")
    if not re.fullmatch("[a-z0-9]+", account):
        raise InvalidInput("the Azure storage account's name is not valid; use lower-case letters and digits")
    protocol = found.get("defaultendpointsprotocol", "https")
    suffix = found.get("endpointsuffix", "core.windows.net")
    return account, endpoint or checked_endpoint(f"{protocol}://{account}.blob.{suffix}")


def _shared_secret(found: Section) -> Section | None:
    if key := found.get("accountkey"):
        return {"credential_type": "access_key", "account_key": checked_secret(key)}
    if signature := found.get("sharedaccesssignature"):
        return {"credential_type": "sas_token", "sas_key": checked_secret(signature)}
    if token := variable("AZURE_STORAGE_TOKEN"):
        return {"credential_type": "bearer_token", "token": checked_secret(token)}
    return None


def _application_identity() -> Section | None:
    """Obstore signs these in itself. Left to find them, it would also take variables of similar names."""
    if (client := variable("AZURE_CLIENT_ID")) and (tenant := variable("AZURE_TENANT_ID")):
        identity = {"client_id": client, "tenant_id": tenant}
        if secret := variable("AZURE_CLIENT_SECRET"):
            return identity | {"credential_type": "client_secret", "client_secret": secret}
        if path := variable("AZURE_FEDERATED_TOKEN_FILE"):
            return identity | {"credential_type": "workload_identity", "federated_token_file": path}
    return None


def _is_logged_in(cli_folder: str) -> bool:
    """The file outlives `az logout`, but then lists no subscription."""
    try:
        with open(os.path.join(cli_folder, "azureProfile.json"), "rb") as file:
            return b'"tenantId"' in file.read()
    except OSError:
        return False


def _managed_identity_request() -> tuple[str, dict[str, str]]:
    query = f"resource={_RESOURCE}"
    if client := variable("AZURE_CLIENT_ID"):
        query += f"&client_id={client}"
    if (url := variable("IDENTITY_ENDPOINT")) and (secret := variable("IDENTITY_HEADER")):
        return f"{url}?api-version=2019-08-01&{query}", {"X-IDENTITY-HEADER": secret}
    host = (variable("AZURE_POD_IDENTITY_AUTHORITY_HOST") or _METADATA_HOST).rstrip("/")
    return f"{host}/metadata/identity/oauth2/token?api-version=2018-02-01&{query}", {"Metadata": "true"}
