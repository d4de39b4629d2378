"""Who is asking, and what they may do.

Rights go by a remote's true path beneath the place, and never by the name in the request.
"""

import base64
import ipaddress
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from http import HTTPStatus
from typing import NamedTuple

from packchain.errors import InvalidInput
from packchain.formats.names import is_pattern, matches_any
from packchain.formats.state import State
from packchain.text import printable, to_text

from .exchange import HttpError, Request
from .users import Grant, find_grant

_EVERY_REMOTE = ("*",)


class Caller(NamedTuple):
    """The client behind one request."""

    grant: Grant | None
    """That of its token. None if it gave no token."""
    open_remotes: Sequence[str]
    """Globs of the remotes that it may read without a token."""
    can_log_in: bool
    """Whether the gateway takes tokens at all."""
    is_local: bool = False
    """Whether it is trusted for being on the gateway's own machine."""

    @property
    def is_anonymous(self) -> bool:
        return self.grant is None and not self.is_local

    def may_read(self, remote: str) -> bool:
        return _matches_remote(remote, self.open_remotes) or self._token_reaches(remote)

    def may_write(self, remote: str) -> bool:
        return self.grant is not None and self.grant.right == "write" and self._token_reaches(remote)

    def may_change_ref(self, ref: str) -> bool:
        """Whether the token covers this ref, on a remote that it may write to."""
        return self.grant is not None and (not self.grant.refs or matches_any(ref, self.grant.refs))

    def require_token(self) -> None:
        if not self.can_log_in:
            raise HttpError(HTTPStatus.FORBIDDEN, "this needs a token; start the gateway with --users")
        if self.grant is None:
            raise challenge()

    def require_write(self, remote: str) -> None:
        """Refuse a caller who may read the remote but not write to it."""
        if not self.can_log_in:
            raise HttpError(HTTPStatus.FORBIDDEN, "the gateway is read-only; start it with --users to take pushes")
        if self.grant is None:
            raise challenge()
        if self.grant.right != "write":
            raise HttpError(HTTPStatus.FORBIDDEN, "this token can only read; ask for one made with --write")
        if not self.may_write(remote):
            raise HttpError(HTTPStatus.FORBIDDEN, "this token can only read this remote; ask for one that covers it")

    def require_writable(self, state: State) -> None:
        """Refuse a remote that takes no pushes. A limited token is not told a replica's source, another remote."""
        if state.replica and self.grant and self.grant.remotes:
            raise HttpError(HTTPStatus.FORBIDDEN, "the remote is a replica of another; push to its source")
        state.check_writable()

    def no_such_remote(self) -> HttpError:
        """The one answer for a remote that is missing and for one that the caller may not read."""
        if self.can_log_in and self.grant is None:
            return challenge()
        return HttpError(HTTPStatus.NOT_FOUND, "there is no such remote")

    def _token_reaches(self, remote: str) -> bool:
        return self.grant is not None and _matches_remote(remote, self.grant.remotes or _EVERY_REMOTE)


class AccessPolicy(NamedTuple):
    """Whom the operator lets in. With neither field set, that is the gateway's own machine alone."""

    users_file: str | None
    public: Sequence[str]
    """Globs of the remotes that anyone may read."""

    def identify(self, request: Request) -> Caller:
        """Find out who is asking, or refuse a client that could be allowed nothing."""
        if self.users_file is None and self.public:
            return Caller(None, self.public, can_log_in=False)
        if self.users_file is None:
            _require_own_machine(request)
            return Caller(None, _EVERY_REMOTE, can_log_in=False, is_local=True)

        user, password = _credentials(request.header("Authorization"))
        if not user and not password:
            if not self.public:
                raise challenge()
            return Caller(None, self.public, can_log_in=True)
        grant = find_grant(self.users_file, user, password)
        if grant is None:
            raise challenge()
        request.user = grant.name
        if grant.has_expired:
            request.notes.append(f"the token {grant.id} has expired")
            raise challenge("this token has expired; ask for a new one")
        return Caller(grant, self.public, can_log_in=True)


def challenge(message: str = "give a token from `gitwal token` as the password") -> HttpError:
    """The answer that makes git ask for credentials."""
    return HttpError(HTTPStatus.UNAUTHORIZED, message, {"WWW-Authenticate": 'Basic realm="gitwal"'})


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    return host == "localhost"


def checked_remote_globs(globs: Iterable[str]) -> list[str]:
    """The globs in the form in which true paths are spelt. `.` stands for a place that is itself a remote."""
    checked = []
    for glob in globs:
        path = glob.removeprefix("./").strip("/")
        if not path or not path.isprintable() or ".." in path.split("/"):
            raise InvalidInput(
                f"'{printable(glob)}' is no glob of remotes; give a path beneath the place, like app or 'team/*'"
            )
        checked.append(path)
    return checked


def checked_ref_globs(globs: Sequence[str]) -> Sequence[str]:
    for glob in globs:
        if not is_pattern(glob):
            raise InvalidInput(f"'{printable(glob)}' is no glob of refs; write it like main or 'refs/heads/ci/*'")
    return globs


def _matches_remote(remote: str, globs: Iterable[str]) -> bool:
    return any(fnmatchcase(remote or ".", glob) for glob in globs)


def _require_own_machine(request: Request) -> None:
    # The name counts as well as the address, since a web page can make its own name resolve to this machine.
    host = re.sub(":[0-9]*$", "", request.header("Host")) or "localhost"
    if request.is_proxied or not is_loopback(host) or not is_loopback(request.address):
        raise HttpError(HTTPStatus.FORBIDDEN, "without --users, the gateway serves only its own machine, and no proxy")


def _credentials(header: str) -> tuple[str, str]:
    """The user name and the password in an `Authorization` header. A bearer token counts as a password."""
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "bearer":
        return "", value.strip()
    if scheme.lower() == "basic":
        with suppress(ValueError):
            user, _, password = to_text(base64.b64decode(value)).partition(":")
            return user, password
    return "", ""
