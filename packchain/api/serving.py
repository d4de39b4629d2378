"""Serving remotes over git's own HTTP protocol, and the tokens for that."""

import os
import re
import weakref
from collections.abc import Callable, Iterable
from contextlib import closing
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from packchain.errors import InvalidInput, RemoteNotFound
from packchain.operations.remote.addresses import locate
from packchain.reports import Token
from packchain.text import printable

from .arguments import Address, local_errors, settings_with

if TYPE_CHECKING:
    from packchain.gateway.application import Application
    from packchain.gateway.hooks import Hooks
    from packchain.gateway.users import Grant

_MOST_TRANSFERS = 1000
_LONGEST_DURATION = timedelta(days=100 * 365)


def wsgi_application(
    place: Address,
    *,
    users: Address | None = None,
    public: Iterable[str] = (),
    public_url: str | None = None,
    hooks: Address | None = None,
    hook_timeout: timedelta | float | None = None,
    max_disk: int | None = None,
    max_transfers: int | None = None,
    log: Callable[[str], None] | None = None,
    log_failure: Callable[[str], None] | None = None,
    key_file: Address | None = None,
) -> "Application":
    """Make the gateway as an application for any WSGI server. Its `close()` deletes the mirrors.

    `public` are globs of the remotes that anyone may read, and `public_url` is where clients reach the gateway.
    `log` gets a line for each request. If `log_failure` is given, the lines that tell of a failure go there instead.
    """
    from packchain.gateway import limits
    from packchain.gateway.access import AccessPolicy, checked_remote_globs
    from packchain.gateway.application import Application
    from packchain.gateway.context import Shared
    from packchain.gateway.metrics import new_metrics
    from packchain.gateway.root import RemoteRoot
    from packchain.gateway.routes import ROUTES
    from packchain.pages.mirror_builds import MirrorBuilds
    from packchain.pages.routes import with_pages
    from packchain.pages.site import Site

    location = locate(place)
    if location.scheme == "file" and not os.path.isdir(location.path):
        raise RemoteNotFound(f"{location} is not a folder; check the path and that its disk is mounted")
    if max_transfers is not None and not 0 < max_transfers <= _MOST_TRANSFERS:
        raise InvalidInput(f"{max_transfers} is no number of transfers; give one from 1 to {_MOST_TRANSFERS:,}")
    access = AccessPolicy(None if users is None else _checked_users_file(users), checked_remote_globs(_as_list(public)))
    settings = settings_with(key_file)
    _ = settings.auto_maintain  # A bad value must stop the gateway now, and not fail a push that has landed.

    log = log or _discard
    log_failure = log_failure or log
    metrics = new_metrics()
    max_mirror_bytes = limits.MAX_MIRROR_BYTES if max_disk is None else max_disk
    shared = Shared(
        hooks=_open_hooks(hooks, limits.HOOK_SECONDS if hook_timeout is None else hook_timeout, log_failure),
        public_url=None if public_url is None else _checked_public_url(public_url),
        root=RemoteRoot(location, settings, max_mirror_bytes, metrics.count_swap),
        metrics=metrics,
        log=log,
        log_failure=log_failure,
    )
    routes = with_pages(Site(location, settings, MirrorBuilds()), ROUTES)
    application = Application(shared, access, max_transfers or limits.MAX_TRANSFERS, routes)
    weakref.finalize(application, shared.close)
    return application


def serve(
    place: Address,
    *,
    listen: str = "127.0.0.1:8418",
    users: Address | None = None,
    public: Iterable[str] = (),
    public_url: str | None = None,
    hooks: Address | None = None,
    hook_timeout: timedelta | float | None = None,
    max_disk: int | None = None,
    max_transfers: int | None = None,
    log: Callable[[str], None] | None = None,
    log_failure: Callable[[str], None] | None = None,
    key_file: Address | None = None,
) -> None:
    """Run the gateway on the embedded server, until a `KeyboardInterrupt`. See `wsgi_application` for the options."""
    from packchain.gateway.access import is_loopback
    from packchain.gateway.server import parse_listen, run_server

    host, port = parse_listen(listen)
    public = _as_list(public)
    if users is None and not public and not is_loopback(host):
        raise InvalidInput(f"listening on {host} would let anyone read every remote; add --users, or use 127.0.0.1")
    application = wsgi_application(
        place,
        users=users,
        public=public,
        public_url=public_url,
        hooks=hooks,
        hook_timeout=hook_timeout,
        max_disk=max_disk,
        max_transfers=max_transfers,
        log=log,
        log_failure=log_failure,
        key_file=key_file,
    )
    with closing(application):
        run_server(application, host, port, lambda url: application.shared.log(f"listening on {url}"))


def token(
    users: Address,
    name: str,
    *,
    write: bool = False,
    remotes: Iterable[str] = (),
    refs: Iterable[str] = (),
    expires: timedelta | float | None = None,
) -> str:
    """Make a token for the gateway, and return it. The users file keeps only its hash.

    Globs in `remotes` limit what it reaches, and globs in `refs` what it may push to. `expires` is how long it lasts
    (a number is in seconds). Release 1.1.0 refuses a token that has any of these limits.
    """
    from packchain.gateway.access import checked_ref_globs, checked_remote_globs
    from packchain.gateway.users import add_token

    remote_globs = checked_remote_globs(_as_list(remotes))
    ref_globs = checked_ref_globs(_as_list(refs))
    if ref_globs and not write:
        raise InvalidInput("--ref limits pushes, and every ref of a remote can be read; add --write, or drop --ref")
    end = None if expires is None else datetime.now(UTC) + _checked_duration(expires)
    with local_errors():
        return add_token(os.fspath(users), name, write=write, remotes=remote_globs, refs=ref_globs, expires=end)


def tokens(users: Address, name: str | None = None) -> list[Token]:
    """List the tokens of everyone or of one user, oldest first. Those that have expired are listed too."""
    from packchain.gateway.users import read_grants

    with local_errors():
        grants = read_grants(_checked_users_file(users))
    return [_report_of(grant) for grant in grants if name in (None, grant.name)]


def revoke(users: Address, name: str, *, id: str | None = None) -> list[Token]:
    """End one token of a user, or all of them, at once. Returns those that were ended."""
    from packchain.gateway.users import revoke_tokens

    with local_errors():
        return [_report_of(grant) for grant in revoke_tokens(os.fspath(users), name, id)]


def _report_of(grant: "Grant") -> Token:
    return Token(
        id=grant.id,
        name=grant.name,
        write=grant.right == "write",
        remotes=grant.remotes,
        refs=grant.refs,
        expires=grant.expires,
        expired=grant.has_expired,
    )


def _as_list(globs: Iterable[str]) -> list[str]:
    """Take a lone string for one glob. Read letter by letter, its `*` would match everything."""
    return [globs] if isinstance(globs, str) else list(globs)


def _checked_duration(duration: timedelta | float) -> timedelta:
    seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if not 0 < seconds <= _LONGEST_DURATION.total_seconds():
        raise InvalidInput("the duration must be above zero, and at most 100 years; write it like 90s, 36h or 30d")
    return timedelta(seconds=seconds)


def _checked_users_file(users: Address) -> str:
    from packchain.gateway.users import read_grants

    path = os.path.abspath(users)
    if not os.path.isfile(path):
        raise InvalidInput(f"there is no file {printable(path)}; make it with `gitwal token --users`")
    with local_errors():
        read_grants(path)
    return path


def _checked_public_url(url: str) -> str:
    # The URL is not quoted in the error, as it may hold a password.
    if not re.fullmatch(r"https?://[^/@?#\s]+(?:/[^?#\s]*)?", url) or not url.isprintable():
        raise InvalidInput("the public URL must be like https://example.com/git, with no password and no query")
    return url.rstrip("/")


def _open_hooks(folder: Address | None, timeout: timedelta | float, log_failure: Callable[[str], None]) -> "Hooks":
    from packchain.gateway.hooks import HookFailure, Hooks

    path = None if folder is None else os.path.abspath(folder)
    if path and not os.path.isdir(path):
        raise InvalidInput(f"{printable(path)} is not a folder; name the one that holds the hooks")
    hooks = Hooks(path, _checked_duration(timeout).total_seconds())
    try:
        hooks.find_all()
    except HookFailure as failure:
        log_failure(printable(f"every push will be refused: {failure}"))
    return hooks


def _discard(line: str) -> None:
    pass
