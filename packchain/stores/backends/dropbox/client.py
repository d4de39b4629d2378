"""Calls to Dropbox through its SDK, failing with our own errors."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from packchain.errors import AccessDenied, GitwalError, StoreError, StoreUnavailable
from packchain.extras import missing_extra
from packchain.stores.backends.network import stall_seconds
from packchain.stores.wrappers.retries import RetriesExhausted, StoreStalled

from .accounts import Credentials

try:
    import dropbox as sdk
    import requests
except ImportError:
    raise missing_extra("Dropbox needs", "dropbox") from None

__all__ = ["Client", "Refusal", "requests", "sdk"]

Result = TypeVar("Result")

MOST_WAITED_SECONDS = 600
_MOST_WAITS = 20
_CONNECTIONS = 16
# Dropbox answers a batch only once it has committed all of it.
_STALL_FACTOR = 5


class Refusal(Exception):
    """An answer that the route's spec lists. `tags` lead from the route's error down to the cause."""

    def __init__(self, error: Any) -> None:
        self.tags: list[str] = []
        while error := getattr(error, "reason", error):
            if not hasattr(error, "_tag"):
                break
            self.tags.append(error._tag)
            error = error._value


class Client:
    def __init__(self, credentials: Credentials, name: str) -> None:
        self._credentials = credentials
        self._name = name
        self._dropbox = sdk.Dropbox(
            credentials.access_token,
            oauth2_refresh_token=credentials.refresh_token,
            app_key=credentials.app_key,
            # It must never send a swap twice.
            max_retries_on_error=0,
            max_retries_on_rate_limit=0,
            session=sdk.create_session(max_connections=_CONNECTIONS),
            timeout=stall_seconds() * _STALL_FACTOR,
            user_agent="gitwal",
        )

    def call(self, request: Callable[[Any], Result], expected: tuple[str, ...] = ()) -> Result:
        """Raises `Refusal` where one of its tags is expected."""
        waited = 0.0
        for _ in range(_MOST_WAITS):
            try:
                return request(self._dropbox)
            except sdk.exceptions.RateLimitError as error:
                pause = float(1 if error.backoff is None else error.backoff)
            except sdk.exceptions.ApiError as error:
                refusal = Refusal(error.error)
                raise (refusal if set(refusal.tags) & set(expected) else self.explain(refusal)) from None
            except (sdk.exceptions.DropboxException, OSError, ValueError, KeyError, AssertionError) as error:
                raise self._explain_failure(error) from None
            if (waited := waited + pause) > MOST_WAITED_SECONDS:
                break
            time.sleep(pause)  # The request was turned away unread, so even a swap may be sent again.
        raise RetriesExhausted(
            f"Dropbox is limiting the rate of this account's requests; wait {pause:g} seconds or more"
        )

    def explain(self, refusal: Refusal) -> GitwalError:
        cause = refusal.tags[-1] if refusal.tags else "no reason given"
        if cause.endswith("insufficient_space"):
            return StoreError(f"the Dropbox account that holds {self._name} is full; free some space and try again")
        if cause in ("no_write_permission", "team_folder", "access_restricted"):
            return AccessDenied(f"{self._name} is in a folder that this account can only view; ask for edit access")
        if cause in ("too_many_write_operations", "content_hash_mismatch", "reset"):
            return StoreUnavailable(f"Dropbox was too busy to serve {self._name} ({cause}); try again")
        if cause == "upload_traffic_limit_reached":
            return StoreError("the Dropbox team has used up this month's uploads; ask its admin for more")
        return StoreError(f"Dropbox refused a request for {self._name} ({cause}); check the path")

    def close(self) -> None:
        self._dropbox.close()

    def _explain_failure(self, error: Any) -> GitwalError:
        renewal = self._credentials.renewal
        if isinstance(error, sdk.exceptions.AuthError):
            tags = Refusal(error.error).tags
            if "missing_scope" in tags:
                return AccessDenied(f"the Dropbox app lacks a files.* permission; grant it, then {renewal}")
            fate = "has expired" if "expired_access_token" in tags else "is wrong or was revoked"
            return AccessDenied(f"the Dropbox token {fate}; {renewal}")
        if isinstance(error, sdk.exceptions.BadInputError):
            return AccessDenied(f"Dropbox does not accept this token or app key, or the app's permissions; {renewal}")
        if isinstance(error, requests.exceptions.SSLError) and "CERTIFICATE" in str(error):
            return StoreError("Dropbox's certificate is not trusted; behind a proxy, name its CA in REQUESTS_CA_BUNDLE")
        kind = StoreStalled if isinstance(error, requests.exceptions.Timeout) else StoreUnavailable
        return kind(f"Dropbox gave no proper answer for {self._name} ({type(error).__name__}); check the network")
