"""Remotes over git's own HTTP protocol."""

import os
import weakref
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING

from packchain.errors import InvalidInput, RemoteNotFound
from packchain.operations.remote.addresses import locate
from packchain.text import printable

from .sessions import Address, local_errors, settings_with

if TYPE_CHECKING:
    from packchain.gateway.application import Application


def wsgi_application(
    place: Address,
    *,
    users: Address | None = None,
    hooks: Address | None = None,
    max_disk: int | None = None,
    max_transfers: int | None = None,
    log: Callable[[str], None] | None = None,
    key_file: Address | None = None,
) -> "Application":
    """The gateway for any WSGI server. `log` gets a line for each request, and `close()` deletes the mirrors."""
    from packchain.gateway import exchange
    from packchain.gateway.application import Application
    from packchain.gateway.place import Place
    from packchain.gateway.users import read_grants

    location = locate(place)
    if location.scheme == "file" and not os.path.isdir(location.path):
        raise RemoteNotFound(f"{location} is not a folder; check the path and that its disk is mounted")
    users_file, hooks_folder = (None if path is None else os.path.abspath(path) for path in (users, hooks))
    if users_file and not os.path.isfile(users_file):
        raise InvalidInput(f"there is no file {printable(users_file)}; make it with `gitwal token --users`")
    if hooks_folder and not os.path.isdir(hooks_folder):
        raise InvalidInput(f"{printable(hooks_folder)} is not a folder; name the one that holds the hooks")
    if max_transfers is not None and not 0 < max_transfers <= 1000:
        raise InvalidInput(f"{max_transfers} is no number of transfers; give one from 1 to 1,000")
    if users_file:
        with local_errors():
            read_grants(users_file)
    served = Place(location, settings_with(key_file), exchange.MAX_MIRROR_BYTES if max_disk is None else max_disk)
    application = Application(
        served, users_file, hooks_folder, max_transfers or exchange.MAX_TRANSFERS, log or (lambda _: None)
    )
    weakref.finalize(application, served.close)
    return application


def serve(
    place: Address,
    *,
    listen: str = "127.0.0.1:8418",
    users: Address | None = None,
    hooks: Address | None = None,
    max_disk: int | None = None,
    max_transfers: int | None = None,
    log: Callable[[str], None] | None = None,
    key_file: Address | None = None,
) -> None:
    """Run the gateway on the embedded server, until a `KeyboardInterrupt`."""
    from packchain.gateway.application import is_loopback
    from packchain.gateway.server import parse_listen, run_server

    host, port = parse_listen(listen)
    if users is None and not is_loopback(host):
        raise InvalidInput(f"listening on {host} would let anyone read every remote; add --users, or use 127.0.0.1")
    application = wsgi_application(
        place, users=users, hooks=hooks, max_disk=max_disk, max_transfers=max_transfers, log=log, key_file=key_file
    )
    with closing(application):
        run_server(application, host, port)


def token(users: Address, name: str, *, write: bool = False) -> str:
    """Make a token for the gateway. Only its hash is kept."""
    from packchain.gateway.users import add_token

    with local_errors():
        return add_token(os.fspath(users), name, write=write)


def revoke(users: Address, name: str) -> None:
    """End all the tokens of a user, at once."""
    from packchain.gateway.users import revoke_tokens

    with local_errors():
        revoke_tokens(os.fspath(users), name)
