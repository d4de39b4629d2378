"""Turning what the Dropbox SDK raises into our own errors, with Dropbox's own words where it gives any."""

import json
import re
from contextlib import suppress
from typing import Any

from packchain.errors import AccessDenied, GitwalError, StoreError, StoreUnavailable
from packchain.stores.backends.private_api import require_private
from packchain.stores.wrappers.retries import StoreStalled
from packchain.text import printable

from .accounts import SCOPES, Credentials
from .sdk import TaggedUnion, requests, sdk

_MAX_QUOTED_LENGTH = 400


class Refusal(Exception):
    """An error that the API's spec lists for a route.

    Such an error is a nest of tagged unions. `tags` lists them from the outside in, as in `path, conflict, file`.
    """

    def __init__(self, error: Any, user_message: str | None = None) -> None:
        self.user_message = user_message
        self.tags: list[str] = []
        # A failed upload wraps its union in a structure, as the field `reason`.
        self.detail = getattr(error, "reason", error)
        """What the innermost tag carries, such as the scope that is missing."""
        while isinstance(self.detail, TaggedUnion):
            # The public interface has a method for each tag, and none that tells which tag is set.
            require_private(self.detail, "_tag", "_value", library="dropbox")
            self.tags.append(self.detail._tag)
            self.detail = getattr(self.detail._value, "reason", self.detail._value)

    @property
    def cause(self) -> str:
        """The innermost tag."""
        return self.tags[-1] if self.tags else "no reason given"


class RateLimited(StoreUnavailable):
    """Dropbox turned a request away without acting on it. So any request may be sent again, even a swap."""

    def __init__(self, retry_after: float = 0) -> None:
        super().__init__("Dropbox is limiting the rate of this account's requests; try again later")
        self.retry_after = retry_after


class Explainer:
    """Words the failures of one remote. No message shows a token."""

    def __init__(self, name: str, credentials: Credentials) -> None:
        self._name = name
        self._credentials = credentials

    def refusal(self, refusal: Refusal) -> GitwalError:
        """The error for a refusal that the caller did not expect."""
        cause = refusal.cause
        said = self._quote(refusal.user_message)
        if cause == "too_many_write_operations":
            return RateLimited()
        if cause.endswith("insufficient_space"):
            return StoreError(
                f"the Dropbox account or folder that holds {self._name} is full{said}; free some space and try again"
            )
        if cause in ("no_write_permission", "team_folder", "access_restricted"):
            return AccessDenied(
                f"{self._name} is in a folder that this account can only view{said}; ask for edit access"
            )
        if cause in ("content_hash_mismatch", "reset"):
            return StoreUnavailable(f"Dropbox failed to serve {self._name} ({cause}){said}; try again")
        if cause == "upload_traffic_limit_reached":
            return StoreError(f"the Dropbox team has used up this month's uploads{said}; ask its admin for more")
        return StoreError(f"Dropbox refused a request for {self._name} ({cause}){said}; check the path and the account")

    def forbidden(self, body: str) -> GitwalError:
        """The error for the HTTP status 403, which says that the account or its team may not use a feature."""
        said = self._quote(_message_in(body))
        return AccessDenied(
            f"Dropbox denies this account access to {self._name}{said}; check its plan, or ask the team's admin"
        )

    def failure(self, error: Any) -> GitwalError:
        """The error for any other exception of the SDK or of the network."""
        if isinstance(error, sdk.exceptions.RateLimitError):
            return RateLimited(float(error.backoff or 0))
        if isinstance(error, sdk.exceptions.AuthError):
            return self._unauthorized(Refusal(error.error, _user_message_in(error.body)))
        if isinstance(error, sdk.exceptions.BadInputError):
            said = self._quote(_message_in(error.message) or error.message)
            return AccessDenied(
                f"Dropbox does not accept this token or app key, or the app's permissions{said}; "
                f"check the app's settings, then {self._credentials.how_to_renew}"
            )
        if isinstance(error, requests.exceptions.SSLError) and "CERTIFICATE" in str(error):
            return StoreError("Dropbox's certificate is not trusted; behind a proxy, name its CA in REQUESTS_CA_BUNDLE")
        problem = f"Dropbox gave no proper answer for {self._name} ({type(error).__name__}); check the network"
        if isinstance(error, requests.exceptions.Timeout):
            return StoreStalled(problem)
        return StoreUnavailable(problem)

    def _unauthorized(self, refusal: Refusal) -> AccessDenied:
        said = self._quote(refusal.user_message)
        how_to_renew = self._credentials.how_to_renew
        if refusal.cause == "missing_scope":
            return AccessDenied(
                f"the Dropbox token lacks the permission {printable(refusal.detail.required_scope)}{said}; "
                f"give the app all of {', '.join(SCOPES)}, then {how_to_renew}"
            )
        if refusal.cause == "user_suspended":
            return AccessDenied(f"the Dropbox account is suspended{said}; ask the team's admin, or Dropbox")
        if refusal.cause == "expired_access_token":
            return AccessDenied(f"the Dropbox token has expired{said}; {how_to_renew}")
        return AccessDenied(f"the Dropbox token is wrong or was revoked{said}; {how_to_renew}")

    def _quote(self, text: str | None) -> str:
        return quote(text, self._credentials.access_token, self._credentials.refresh_token)


def quote(text: str | None, *secrets: str | None) -> str:
    """Dropbox's words in brackets, to go into a sentence of ours. Empty if there are none.

    Its complaint about a malformed header repeats that header, so tokens are taken out.
    """
    if not text or not text.strip():
        return ""
    text = re.sub(r"Bearer [^\s\"']+", "Bearer ...", text)
    for secret in filter(None, secrets):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "...", text)
    one_line = " ".join(text.split())[:_MAX_QUOTED_LENGTH]
    return f" (Dropbox says: {printable(one_line)})"


def oauth_message(error: Any) -> str | None:
    """Dropbox's explanation in the `HTTPError` of a failed login."""
    return None if error.response is None else _message_in(error.response.text)


def _message_in(body: str | None) -> str | None:
    """The best explanation in an error's JSON: the one for users, else OAuth's, else the summary for developers."""
    return _user_message_in(body) or _text_at(body, "error_description") or _text_at(body, "error_summary")


def _user_message_in(body: str | None) -> str | None:
    return _text_at(body, "user_message", "text")


def _text_at(body: str | None, *keys: str) -> str | None:
    """The string that a path of keys leads to in a JSON document. None if the body has another shape."""
    with suppress(ValueError, KeyError, TypeError):
        value = json.loads(body or "")
        for key in keys:
            value = value[key]
        if isinstance(value, str):
            return value
    return None
