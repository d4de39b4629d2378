"""Calls to Dropbox through its SDK: in the right namespace, within its rate limits, and failing with our own errors."""

import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Any, TypeVar

from packchain.backoff import delays
from packchain.errors import AccessDenied, GitwalError, InvalidInput, StoreUnavailable
from packchain.stores.backends.network import stall_seconds
from packchain.stores.wrappers.retries import RetriesExhausted

from .accounts import Credentials
from .failures import Explainer, RateLimited, Refusal
from .sdk import ValidationError, sdk

Result = TypeVar("Result")

MOST_WAITED_SECONDS = 600
# The pauses after a limit that names no time, or a shorter one.
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 1.0
_CONNECTIONS = 16
# The limit for silence is longer than a bucket's: Dropbox answers a batch only once it has committed all of it.
_STALL_FACTOR = 5
# Besides its own exceptions, the SDK lets through those of the network and of a reply that it cannot parse.
_SDK_ERRORS = (sdk.exceptions.DropboxException, OSError, ValueError, KeyError, AssertionError, ValidationError)


class StillRateLimited(RetriesExhausted):
    """Dropbox turned a request away for as long as we wait. The request has had no effect."""


def wait_out_rate_limits(attempt: Callable[[], Result]) -> Result:
    """Repeat `attempt` while it raises `RateLimited`, pausing as Dropbox asks, for up to ten minutes in all."""
    waited = 0.0
    least_pauses = delays(_FIRST_PAUSE, _LONGEST_PAUSE)
    while True:
        try:
            return attempt()
        except RateLimited as limit:
            pause = max(limit.retry_after, next(least_pauses))
        waited += pause
        if waited > MOST_WAITED_SECONDS:
            raise StillRateLimited(
                f"Dropbox is limiting the rate of this account's requests; wait {pause:g} seconds or more"
            )
        time.sleep(pause)


class Client:
    """One account's connection. Any thread may call.

    Dropbox resolves a path in the member's own folder, unless a request names another *namespace* as its root. A
    business team may have a *team space*: a root that holds the team's folders beside each member's own.
    """

    def __init__(self, credentials: Credentials, name: str, *, in_team_space: bool = False) -> None:
        """`name` is the remote's address, for messages."""
        self._name = name
        self._in_team_space = in_team_space
        self._explainer = Explainer(name, credentials)
        session = sdk.create_session(max_connections=_CONNECTIONS)
        session.hooks["response"].append(self._raise_if_forbidden)
        self._home_api = sdk.Dropbox(
            credentials.access_token,
            oauth2_refresh_token=credentials.refresh_token,
            app_key=credentials.app_key,
            # The SDK must repeat nothing by itself, since it could send a swap twice.
            max_retries_on_error=0,
            max_retries_on_rate_limit=0,
            session=session,
            timeout=stall_seconds() * _STALL_FACTOR,
            user_agent="gitwal",
        )
        self._team_api: Any = None
        self._finding_team_space = threading.Lock()

    def call(self, request: Callable[[Any], Result], expected: tuple[str, ...] = ()) -> Result:
        """Give the SDK's client to `request`, which must make one request, and repeat that while it is rate-limited.

        A refusal with one of the `expected` tags is raised as a `Refusal`, and any other failure as a `GitwalError`.
        """
        return wait_out_rate_limits(lambda: self.call_once(request, expected))

    def call_once(self, request: Callable[[Any], Result], expected: tuple[str, ...] = ()) -> Result:
        """Like `call`, but it raises `RateLimited` and does not wait."""
        return self._send(self._api(), request, expected)

    def team_space_has_folder(self, path: str) -> bool:
        """Whether the account has a team space with this folder. Raises `AccessDenied` if the token cannot tell."""

        def look_up() -> bool:
            team_api = self._find_team_space()
            if team_api is None:
                return False
            try:
                found = self._send(team_api, lambda api: api.files_get_metadata(path), ("path",))
            except Refusal:
                return False
            return isinstance(found, sdk.files.FolderMetadata)

        return wait_out_rate_limits(look_up)

    def explain(self, refusal: Refusal) -> GitwalError:
        """The error to raise for a refusal that the caller cannot handle."""
        return self._explainer.refusal(refusal)

    def close(self) -> None:
        self._home_api.close()

    def _api(self) -> Any:
        """The SDK's client for the namespace that the URL names."""
        if not self._in_team_space:
            return self._home_api
        team_api = self._find_team_space()
        if team_api is None:
            raise InvalidInput(
                f"this Dropbox account has no team space, so {self._name} names nothing; "
                "log in with the team's account, or drop root=team"
            )
        return team_api

    def _find_team_space(self) -> Any:
        """The SDK's client with the team space as its root. None for an account that has no team space."""
        with self._finding_team_space:
            if self._team_api is None:
                roots = self._send(self._home_api, lambda api: api.users_get_current_account()).root_info
                # The kind of `root_info` does not tell: newer teams report that of a user with no team.
                if roots.root_namespace_id != roots.home_namespace_id:
                    self._team_api = self._home_api.with_path_root(sdk.common.PathRoot.root(roots.root_namespace_id))
            return self._team_api

    def _send(self, api: Any, request: Callable[[Any], Result], expected: tuple[str, ...] = ()) -> Result:
        try:
            return request(api)
        except sdk.exceptions.ApiError as error:
            refusal = Refusal(error.error, error.user_message_text)
            if any(tag in expected for tag in refusal.tags):
                raise refusal from None
            raise self.explain(refusal) from None
        except sdk.exceptions.PathRootError as error:
            if not error.error.is_invalid_root():
                raise AccessDenied(
                    f"this account may not enter the team space of {self._name}; ask its admin"
                ) from None
            self._team_api = None  # The next request asks for the new root.
            raise StoreUnavailable(f"the team space of {self._name} has just changed; try again") from None
        except _SDK_ERRORS as error:
            raise self._explainer.failure(error) from None

    def _raise_if_forbidden(self, response: Any, **_: object) -> None:
        """A hook for every response. The SDK would read a 403 as an error of the route, and lose its cause."""
        if response.status_code == HTTPStatus.FORBIDDEN:
            raise self._explainer.forbidden(response.text)
