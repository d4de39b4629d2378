"""What `gitwal browse` adds to the gateway: a secret in the address, and a safe way to hand that to the browser."""

import hmac
import html
import os
import secrets
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from wsgiref.types import StartResponse, WSGIEnvironment

from packchain.errors import warn
from packchain.gateway.access import AccessPolicy
from packchain.gateway.application import Application
from packchain.gateway.context import Shared
from packchain.git.folders import temporary_folder
from packchain.tasks import Task

from .routes import with_pages
from .site import Site

_MAX_REQUESTS = 32
_REFUSAL = b"gitwal: there is no such page; use the address that `gitwal browse` has printed\n"


class PersonalApplication(Application):
    """The pages of one remote, beneath a secret path. Other users of the machine can reach loopback too.

    A cookie would not do: browsers send it to every port of the host, and so to those users' servers.
    """

    def __init__(self, shared: Shared, site: Site) -> None:
        super().__init__(shared, AccessPolicy(None, ()), _MAX_REQUESTS, with_pages(site, ()))
        self.secret = secrets.token_hex(16)

    def __call__(self, environment: WSGIEnvironment, start_response: StartResponse) -> Iterator[bytes]:
        given, _, path = environment.get("PATH_INFO", "").removeprefix("/").partition("/")
        if not hmac.compare_digest(given.encode(), self.secret.encode()):
            start_response("404 Not Found", [("Content-Type", "text/plain"), ("Content-Length", str(len(_REFUSAL)))])
            return iter([_REFUSAL])
        # Links start with the script's name, and the log shows only the path.
        environment["SCRIPT_NAME"] = f"/{self.secret}"
        environment["PATH_INFO"] = f"/{path}"
        return super().__call__(environment, start_response)


@contextmanager
def opened_in_browser(url: str) -> Iterator[None]:
    """Have the user's browser open the address.

    Every user can read a process's arguments. So the browser is given a private file that leads on to the address.
    """
    with temporary_folder() as folder:
        path = os.path.join(folder, "open.html")
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8") as file:
            file.write(_forwarding_page(url))
        Task(_open, Path(path).as_uri())  # Some browsers return only once they are closed.
        yield


def _forwarding_page(url: str) -> str:
    address = html.escape(url)
    return (
        '<!doctype html><meta charset="utf-8"><title>gitwal</title>\n'
        f'<meta http-equiv="refresh" content="0; url={address}">\n'
        f'<a href="{address}">Open the remote</a>\n'
    )


def _open(url: str) -> None:
    if not webbrowser.open(url):
        warn("no browser could be started; open the address yourself")
