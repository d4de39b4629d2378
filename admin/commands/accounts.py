"""`gitwal login` and `gitwal logout`."""

import sys
from typing import Annotated

import typer

import packchain

from ..arguments import Json
from ..output import explaining, say, show
from ..registry import Section, command

Service = Annotated[str, typer.Argument(metavar="SERVICE", help="dropbox")]
Account = Annotated[str | None, typer.Argument(metavar="[ACCOUNT]", help="A name of your choice, if you have several.")]


@command(Section.START, order=40)
def login(
    service: Service,
    account: Account = None,
    app_key: Annotated[
        str | None, typer.Option(metavar="KEY", help="Your Dropbox app's key. [default: GITWAL_DROPBOX_APP_KEY]")
    ] = None,
    as_json: Json = False,
) -> None:
    """Log in to Dropbox.

    Examples:
      gitwal login dropbox --app-key KEY
      gitwal login dropbox work --app-key KEY
    """

    def ask(address: str) -> str:
        say(f"Open this address, allow access, and paste the code that Dropbox shows:\n{address}")
        return sys.stdin.readline()

    def describe(done: packchain.Account) -> list[str]:
        host = f"{account}@" if account else ""
        return [f"Logged in. Use URLs like gitwal::dropbox://{host}/project", f"The token is in {done.file}."]

    with explaining(as_json):
        show(packchain.login(service, account, ask=ask, app_key=app_key), as_json, describe)


@command(Section.START, order=50)
def logout(service: Service, account: Account = None, as_json: Json = False) -> None:
    """Revoke and delete a Dropbox login.

    Examples:
      gitwal logout dropbox work
    """

    def describe(done: packchain.Account) -> list[str]:
        return ["Logged out." if done.changed else f"The account {done.name} was not logged in."]

    with explaining(as_json):
        show(packchain.logout(service, account), as_json, describe)
