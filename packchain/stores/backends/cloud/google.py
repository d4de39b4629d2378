"""Finds the credentials for GCS: a token, a key file, gcloud's login or the machine's own."""

import os
import re

from packchain.errors import AccessDenied, InvalidInput
from packchain.stores.location import Location
from packchain.system import IS_WINDOWS, config_folder
from packchain.text import printable, saved_text
from packchain.trace import trace_once

from .settings import Access, Section, checked_endpoint, checked_secret, metadata_allowed, variable

_ENDPOINT = "https://storage.googleapis.com"
# By address, since looking up its name off the cloud can take longer than any timeout of ours.
_METADATA_HOST = "169.254.169.254"
_TYPES_THAT_OBSTORE_READS = ("service_account", "authorized_user")
_NO_CREDENTIALS = (
    "found no Google credentials; set GOOGLE_APPLICATION_CREDENTIALS, or run `gcloud auth application-default login`"
)
# Gcloud pays no heed to XDG_CONFIG_HOME.
_GCLOUD_FOLDER = None if IS_WINDOWS else "~/.config/gcloud"


def find_access(location: Location) -> Access:
    project = location.options.get("billing-project")
    if project and not re.fullmatch("[a-z0-9.:-]+", project):
        raise InvalidInput("?billing-project= names no Google project; write the project's id or number")
    return _sign_in(location)._replace(headers={"x-goog-user-project": project} if project else None)


def _sign_in(location: Location) -> Access:
    endpoint = checked_endpoint(location.options.get("endpoint") or variable("GOOGLE_BASE_URL") or _ENDPOINT)
    config = {"base_url": endpoint}
    if token := variable("CLOUDSDK_AUTH_ACCESS_TOKEN", "GOOGLE_OAUTH_ACCESS_TOKEN"):
        return Access(endpoint, config | {"bearer_token": checked_secret(token)})
    if key := _key_under_obstore_s_names():
        return Access(endpoint, config | key)
    gcloud_folder = os.path.expanduser(variable("CLOUDSDK_CONFIG") or _GCLOUD_FOLDER or config_folder("gcloud"))
    if path := _default_credentials_file(gcloud_folder):
        if _credentials_type(path) in _TYPES_THAT_OBSTORE_READS:
            trace_once(f"credentials: from {path}")
            return Access(endpoint, config | {"application_credentials": path})
        return _through_gcloud(endpoint, "auth", "application-default")
    if _has_entries(os.path.join(gcloud_folder, "legacy_credentials")):  # One for each logged-in account.
        return _through_gcloud(endpoint, "auth")
    if not metadata_allowed():
        raise AccessDenied(_NO_CREDENTIALS)
    from .tokens import RenewingToken, token_from_metadata

    host = variable("GCE_METADATA_HOST", "GCE_METADATA_IP") or _METADATA_HOST
    url = f"http://{host}/computeMetadata/v1/instance/service-accounts/default/token"
    headers = {"Metadata-Flavor": "Google"}
    return Access(endpoint, config, RenewingToken(lambda: token_from_metadata(url, headers, _NO_CREDENTIALS)))


def _key_under_obstore_s_names() -> Section | None:
    for name in ("GOOGLE_SERVICE_ACCOUNT_PATH", "GOOGLE_SERVICE_ACCOUNT"):
        # Deployment scripts keep an account's address under the second name.
        if (path := variable(name)) and not (path.endswith(".gserviceaccount.com") and not os.path.isfile(path)):
            return {"service_account": path}
    key = variable("GOOGLE_SERVICE_ACCOUNT_KEY")
    return {"service_account_key": key} if key else None


def _default_credentials_file(gcloud_folder: str) -> str | None:
    saved = os.path.join(gcloud_folder, "application_default_credentials.json")
    return variable("GOOGLE_APPLICATION_CREDENTIALS") or (saved if os.path.exists(saved) else None)


def _credentials_type(path: str) -> object:
    import json

    try:
        with open(path, "rb") as file:
            data = file.read()
        if saved_text(data).encode() == data:
            return json.loads(data)["type"]
        problem = "are saved as UTF-16, with a BOM or as cp1252, and not in the encoding UTF-8"
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    except (ValueError, TypeError, KeyError):
        problem = "are not in Google's JSON format"
    # The variable is easily given the key itself in place of its path.
    where = printable(path) if os.path.exists(path) else "GOOGLE_APPLICATION_CREDENTIALS"
    raise AccessDenied(f"the Google credentials in {where} {problem}; name the path of a valid key file")


def _through_gcloud(endpoint: str, *group: str) -> Access:
    from .tokens import RenewingToken, token_from_cli

    command, login = ["gcloud", *group, "print-access-token"], f"gcloud {' '.join(group)} login"
    variables = {} if metadata_allowed() else {"CLOUDSDK_CORE_CHECK_GCE_METADATA": "false"}
    return Access(endpoint, {"base_url": endpoint}, RenewingToken(lambda: token_from_cli(command, login, variables)))


def _has_entries(folder: str) -> bool:
    try:
        return bool(os.listdir(folder))
    except OSError:
        return False
